package store

import (
	"database/sql"
	"encoding/binary"
	"errors"
	"time"

	"github.com/keyladder/keyladder/emm"
)

// The history tells who held what at an earlier time: the present, with the moves
// since then undone. Its times are in milliseconds, like the log's.
var _ = Headend.extend(addition{name: "history", schema: `
CREATE TABLE moves (
	at      BIGINT NOT NULL,
	package BIGINT NOT NULL,
	joined  BYTES NOT NULL,
	gone    BYTES NOT NULL
);
CREATE INDEX moves_by_package ON moves (package, at);
CREATE TABLE definitions (
	package  BIGINT NOT NULL,
	revision BIGINT NOT NULL,
	at       BIGINT NOT NULL,
	name     TEXT NOT NULL,
	services BYTES NOT NULL,
	removed  BIGINT NOT NULL,
	PRIMARY KEY (package, revision)
);
INSERT INTO definitions SELECT id, 0, 0, name, services, 0 FROM packages;
CREATE TABLE subscribers (
	hour   ROWKEY,
	growth BIGINT NOT NULL
)`})

const secondsPerHour = 3600

// packCards writes the steps between rising numbers as varints.
func packCards(cards []emm.CardNumber) []byte {
	packed, previous := []byte{}, emm.CardNumber(0)
	for _, card := range cards {
		packed, previous = binary.AppendUvarint(packed, uint64(card-previous)), card
	}
	return packed
}

// flipCards turns over the bit of each packed card.
func flipCards(bitmap Members, packed []byte) (Members, error) {
	for card := uint64(0); len(packed) > 0; {
		step, size := binary.Uvarint(packed)
		if size <= 0 || step > uint64(emm.MaxCard)-card {
			return nil, errors.New("its history is damaged; restore it from a backup")
		}
		card, packed = card+step, packed[size:]
		if !bitmap.Add(emm.CardNumber(card)) {
			bitmap.Remove(emm.CardNumber(card))
		}
	}
	return bitmap, nil
}

func (tx *Tx) noteMoves(id uint16, moved Moves) error {
	return tx.exec(`INSERT INTO moves VALUES (?, ?, ?, ?)`, tx.Now().UnixMilli(), int64(id), packCards(moved.Joined), packCards(moved.Left))
}

// MembersAt returns the cards that were entitled to a package at an earlier time.
func (tx *Tx) MembersAt(id uint16, at time.Time) (Members, error) {
	bitmap, err := tx.Members(id)
	if err != nil {
		return nil, err
	}
	_, err = collect(tx, func(rows *sql.Rows) (_ struct{}, err error) {
		var joined, gone sql.RawBytes
		if err = rows.Scan(&joined, &gone); err == nil {
			bitmap, err = flipCards(bitmap, joined)
		}
		if err == nil {
			bitmap, err = flipCards(bitmap, gone)
		}
		return struct{}{}, err
	}, `SELECT joined, gone FROM moves WHERE package = ? AND at > ?`, int64(id), at.UnixMilli())
	return bitmap, err
}

// DefinePackage is [Tx.PutPackage] for a package that is new or has other services.
func (tx *Tx) DefinePackage(p Package) error {
	if err := tx.PutPackage(p); err != nil {
		return err
	}
	return tx.noteDefinition(p.ID, false)
}

func (tx *Tx) noteDefinition(id uint16, removed bool) error {
	return tx.exec(`INSERT INTO definitions SELECT id, ?, ?, name, services, ? FROM packages WHERE id = ?`,
		tx.revision, tx.Now().UnixMilli(), flag(removed), int64(id))
}

// PackagesAt returns the packages of an earlier time, without their epochs.
func (tx *Tx) PackagesAt(at time.Time) ([]Package, error) {
	return collect(tx, scanPackage, `SELECT package, name, services, 0, revision FROM definitions AS d WHERE removed = 0
		AND revision = (SELECT max(revision) FROM definitions WHERE package = d.package AND at <= ?) ORDER BY package`, at.UnixMilli())
}

func (tx *Tx) countSubscribers(growth int) error {
	if growth == 0 {
		return nil
	}
	return tx.exec(`INSERT INTO subscribers VALUES (?, ?) ON CONFLICT (hour) DO UPDATE SET growth = subscribers.growth + excluded.growth`,
		tx.Now().Unix()/secondsPerHour, growth)
}

// Growth is the change, within one hour, in the number of cards that hold any package.
type Growth struct {
	Hour  time.Time
	Cards int
}

// Growths returns the hours in which there was any, in order.
func (tx *Tx) Growths() ([]Growth, error) {
	return collect(tx, func(rows *sql.Rows) (g Growth, err error) {
		var hour int64
		err = rows.Scan(&hour, &g.Cards)
		g.Hour = time.Unix(hour*secondsPerHour, 0)
		return g, err
	}, `SELECT hour, growth FROM subscribers ORDER BY hour`)
}

func flag(set bool) int64 {
	if set {
		return 1
	}
	return 0
}
