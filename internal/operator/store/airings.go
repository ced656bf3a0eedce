package store

import (
	"context"
	"time"
)

// These are the two tables that a scrambler fills. Package operator says what the values mean.
var _ = Headend.extend(addition{name: "airings", schema: `
CREATE TABLE airings (
	run      ROWKEY,
	reported BIGINT NOT NULL,
	sealed   BYTES NOT NULL
);
CREATE TABLE high_water (
	mark BYTES NOT NULL
)`})

// maxAirings bounds the reports of scramblers that never come back.
const maxAirings = 1024

// Annotate is [DB.Update] for what changes nothing on air: it leaves the revision,
// so that no scrambler reads the head-end again.
func (db *DB) Annotate(ctx context.Context, write func(*Tx) error) error {
	return db.transact(ctx, true, func(tx *Tx) error {
		if err := tx.readLabel(); err != nil {
			return err
		}
		if err := tx.migrate(); err != nil {
			return err
		}
		return write(tx)
	})
}

// Airings returns the sealed reports of the scramblers, the newest first.
func (tx *Tx) Airings() ([][]byte, error) {
	if !tx.Upgraded() {
		return nil, nil
	}
	return collect(tx, scanValue[[]byte], `SELECT sealed FROM airings ORDER BY reported DESC`)
}

// HasAiring reports whether a run's report is there.
func (tx *Tx) HasAiring(run int64) (bool, error) {
	if !tx.Upgraded() {
		return false, nil
	}
	n, err := tx.count(`SELECT count(*) FROM airings WHERE run = ?`, run)
	return n > 0, err
}

// PutAiring adds or replaces the report of a run, and deletes those of the runs that it supersedes.
func (tx *Tx) PutAiring(run int64, reported time.Time, sealed []byte, superseded []int64) error {
	if err := inBatches(superseded, `DELETE FROM airings WHERE run IN (%s)`, "?", func(run int64) []any { return []any{run} }, tx.exec); err != nil {
		return err
	}
	if err := tx.exec(`DELETE FROM airings WHERE run NOT IN (SELECT run FROM airings ORDER BY reported DESC LIMIT ?)`, maxAirings); err != nil {
		return err
	}
	return tx.exec(`INSERT INTO airings VALUES (?, ?, ?) ON CONFLICT (run) DO UPDATE SET reported = excluded.reported, sealed = excluded.sealed`,
		run, reported.UnixMilli(), sealed)
}

// DeleteAirings forgets every report.
func (tx *Tx) DeleteAirings() error { return tx.exec(`DELETE FROM airings`) }

// HighWater returns the marks that scramblers left on finding that the database had gone back.
func (tx *Tx) HighWater() ([][]byte, error) {
	if !tx.Upgraded() {
		return nil, nil
	}
	return collect(tx, scanValue[[]byte], `SELECT mark FROM high_water`)
}

// AddHighWater leaves a mark.
func (tx *Tx) AddHighWater(mark []byte) error {
	return tx.exec(`INSERT INTO high_water VALUES (?)`, mark)
}

// CatchUp moves the revision past one that the database has lost, and removes the marks.
func (tx *Tx) CatchUp(revision int64) error {
	tx.revision = max(tx.revision, revision)
	if err := tx.exec(`UPDATE keyladder SET revision = ?`, tx.revision+1); err != nil {
		return err
	}
	return tx.exec(`DELETE FROM high_water`)
}
