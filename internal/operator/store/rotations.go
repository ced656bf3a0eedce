package store

import (
	"database/sql"
	"errors"
	"fmt"
	"time"

	"github.com/keyladder/keyladder/ecm"
)

// Times and durations are in milliseconds. The table pace has one row, or none for the defaults.
var _ = Headend.extend(addition{name: "rotations", schema: `
CREATE TABLE rotations (
	package BIGINT NOT NULL,
	epoch   BIGINT NOT NULL,
	sealed  BYTES NOT NULL,
	since   BIGINT NOT NULL,
	due     BIGINT NOT NULL,
	slot    BIGINT NOT NULL,
	PRIMARY KEY (package, epoch)
) CLUSTERED;
CREATE TABLE pace (
	gather      BIGINT NOT NULL,
	emm_bitrate BIGINT NOT NULL
)`})

// A Rotation is a key of a package, and its place in the timetable.
type Rotation struct {
	Key   ecm.PackageKey
	Since time.Time     // when the first change that it stands for was made
	Due   time.Time     // when scramblers begin to announce it; zero: it never had a place
	Slot  time.Duration // how long that takes
}

// End is when the slot is over.
func (r Rotation) End() time.Time { return r.Due.Add(r.Slot) }

const selectRotations = `SELECT package, epoch, sealed, since, due, slot FROM rotations `

func rotationLabel(id ecm.KeyID) string { return "key of " + id.String() }

func (tx *Tx) scanRotation(rows *sql.Rows) (r Rotation, err error) {
	var sealed []byte
	var since, due, slot int64
	if err := rows.Scan(&r.Key.ID.Package, &r.Key.ID.Epoch, &sealed, &since, &due, &slot); err != nil {
		return r, err
	}
	secret, ok := tx.Unseal(rotationLabel(r.Key.ID), sealed)
	if !ok || copy(r.Key.Secret[:], secret) != len(r.Key.Secret) {
		return r, fmt.Errorf("the key of %s is damaged; restore the database from a backup", r.Key.ID)
	}
	r.Since, r.Due, r.Slot = time.UnixMilli(since).UTC(), time.UnixMilli(due).UTC(), time.Duration(slot)*time.Millisecond
	return r, nil
}

// Rotations returns all that are kept, by package and epoch.
func (tx *Tx) Rotations() ([]Rotation, error) {
	if !tx.Upgraded() {
		return nil, nil
	}
	return collect(tx, tx.scanRotation, selectRotations+`ORDER BY package, epoch`)
}

// NewestRotation returns the last rotation of a package, if it has one.
func (tx *Tx) NewestRotation(id uint16) (r Rotation, found bool, err error) {
	newest, err := collect(tx, tx.scanRotation, selectRotations+`WHERE package = ? ORDER BY epoch DESC LIMIT 1`, int64(id))
	if len(newest) == 0 {
		return r, false, err
	}
	return newest[0], true, err
}

// Timetable returns the rotations whose slots end after a time, the earliest first.
func (tx *Tx) Timetable(after time.Time) ([]Rotation, error) {
	return collect(tx, tx.scanRotation, selectRotations+`WHERE due + slot > ? ORDER BY due, package`, after.UnixMilli())
}

// PutRotation adds a rotation, or moves it in the timetable.
func (tx *Tx) PutRotation(r Rotation) error {
	id := r.Key.ID
	return tx.exec(`INSERT INTO rotations VALUES (?, ?, ?, ?, ?, ?) ON CONFLICT (package, epoch) DO UPDATE SET due = excluded.due`,
		int64(id.Package), int64(id.Epoch), tx.Seal(rotationLabel(id), r.Key.Secret[:]), r.Since.UnixMilli(), r.Due.UnixMilli(), r.Slot.Milliseconds())
}

// DeleteRotation forgets one key.
func (tx *Tx) DeleteRotation(id ecm.KeyID) error {
	return tx.exec(`DELETE FROM rotations WHERE package = ? AND epoch = ?`, int64(id.Package), int64(id.Epoch))
}

// TrimRotations forgets all but the newest rotations of a package.
func (tx *Tx) TrimRotations(id uint16, keep int) error {
	return tx.exec(`DELETE FROM rotations WHERE package = ? AND epoch NOT IN (SELECT epoch FROM rotations WHERE package = ? ORDER BY epoch DESC LIMIT ?)`,
		int64(id), int64(id), keep)
}

// DeleteRotations leaves each package with its newest key alone.
func (tx *Tx) DeleteRotations() error { return tx.exec(`DELETE FROM rotations`) }

// Automatic is the value of a part of [Pace] that the operator has not set.
const Automatic = -1

// Pace is what the operator has said of the timetable.
type Pace struct {
	Gather     time.Duration // the least time between two keys of a package, for cancellations
	EMMBitrate int           // of the slowest scrambler
}

// Pace reads the operator's choices.
func (tx *Tx) Pace() (Pace, error) {
	pace := Pace{Automatic, Automatic}
	if !tx.Upgraded() {
		return pace, nil
	}
	err := tx.row(`SELECT gather, emm_bitrate FROM pace`, &pace.Gather, &pace.EMMBitrate)
	if errors.Is(err, sql.ErrNoRows) {
		return pace, nil
	}
	if pace.Gather != Automatic {
		pace.Gather *= time.Millisecond
	}
	return pace, err
}

// PutPace writes the operator's choices.
func (tx *Tx) PutPace(pace Pace) error {
	if err := tx.exec(`DELETE FROM pace`); err != nil {
		return err
	}
	gather := int64(Automatic)
	if pace.Gather != Automatic {
		gather = pace.Gather.Milliseconds()
	}
	return tx.exec(`INSERT INTO pace VALUES (?, ?)`, gather, pace.EMMBitrate)
}
