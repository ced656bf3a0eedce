package store

import (
	"database/sql"
	"time"
)

// The time is in milliseconds.
var _ = Headend.extend(addition{name: "retirements", schema: `
CREATE TABLE retirements (
	pair       TEXT NOT NULL,
	generation BIGINT NOT NULL,
	since      BIGINT NOT NULL,
	PRIMARY KEY (pair, generation)
) CLUSTERED`})

// EveryPair stands for a pair's name in a retirement that holds for all.
const EveryPair = ""

// A Retirement tells a pair of scramblers when the senders before a generation leave h.
type Retirement struct {
	Pair       string
	Generation uint32
	Since      time.Time
}

// Retirements returns them all, the earliest first.
func (tx *Tx) Retirements() ([]Retirement, error) {
	if !tx.Upgraded() {
		return nil, nil
	}
	return collect(tx, func(rows *sql.Rows) (r Retirement, err error) {
		var since int64
		err = rows.Scan(&r.Pair, &r.Generation, &since)
		r.Since = time.UnixMilli(since).UTC()
		return r, err
	}, `SELECT pair, generation, since FROM retirements ORDER BY since, generation`)
}

// AddRetirement leaves one that is there already as it is, since a scrambler may have acted on it.
func (tx *Tx) AddRetirement(pair string, generation uint32) error {
	return tx.exec(`INSERT INTO retirements VALUES (?, ?, ?) ON CONFLICT (pair, generation) DO NOTHING`,
		pair, int64(generation), tx.Now().UnixMilli())
}

// DateGeneration dates a generation by the clock, which may be long after [Tx.Now].
func (tx *Tx) DateGeneration(number uint32) error {
	return tx.exec(`UPDATE generations SET created = ? WHERE number = ?`, tx.db.now().Unix(), int64(number))
}
