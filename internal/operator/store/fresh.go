package store

import (
	"database/sql"
	"time"

	"github.com/keyladder/keyladder/emm"
)

// A card has at most one row in each table, so neither needs pruning.
var _ = Headend.extend(addition{name: "fresh cards", schema: `
CREATE TABLE fresh_cards (
	number   ROWKEY,
	since    BIGINT NOT NULL,
	revision BIGINT NOT NULL
);
CREATE INDEX fresh_cards_by_revision ON fresh_cards (revision);
CREATE TABLE previous_pairings (
	number  ROWKEY,
	pairing BYTES NOT NULL
)`})

// Pairings are the EMMs that pair one card.
type Pairings struct {
	Newest   []byte
	Previous []byte // from before the last re-key, or empty
}

// A FreshCard has lately been issued, sold or asked for.
type FreshCard struct {
	Number   emm.CardNumber
	Since    time.Time
	Revision int64
	Pairings
}

// Freshen notes distinct cards as fresh from now on.
func (tx *Tx) Freshen(cards []emm.CardNumber) error {
	return inBatches(cards, `INSERT INTO fresh_cards VALUES %s ON CONFLICT (number) DO UPDATE SET since = excluded.since, revision = excluded.revision`,
		"(?,?,?)", func(card emm.CardNumber) []any { return []any{int64(card), tx.now.UnixMilli(), tx.revision + 1} }, tx.exec)
}

// FreshCards returns the newest page of the cards that were noted after a revision, newest first.
func (tx *Tx) FreshCards(after int64) ([]FreshCard, error) {
	return collect(tx, func(rows *sql.Rows) (c FreshCard, err error) {
		var since int64
		err = rows.Scan(&c.Number, &since, &c.Revision, &c.Newest, &c.Previous)
		c.Since = time.UnixMilli(since)
		return c, err
	}, `SELECT f.number, f.since, f.revision, c.pairing, p.pairing
		FROM (SELECT * FROM fresh_cards WHERE revision > ? ORDER BY revision DESC, number DESC LIMIT ?) f
		JOIN cards c ON c.number = f.number LEFT JOIN previous_pairings p ON p.number = f.number
		ORDER BY f.revision DESC, f.number DESC`, after, PageSize)
}

// CountFreshCards counts, up to a limit, the cards that were noted after a time.
func (tx *Tx) CountFreshCards(after time.Time, limit int) (int, error) {
	if !tx.Upgraded() {
		return 0, nil
	}
	return tx.count(`SELECT count(*) FROM (SELECT since FROM fresh_cards ORDER BY revision DESC LIMIT ?) f WHERE since > ?`, limit, after.UnixMilli())
}

// Pairings returns the pairings of a card, which are empty if there is no such card.
func (tx *Tx) Pairings(card emm.CardNumber) (Pairings, error) {
	query := `SELECT c.pairing, p.pairing FROM cards c LEFT JOIN previous_pairings p ON p.number = c.number WHERE c.number = ?`
	if !tx.Upgraded() {
		query = `SELECT pairing, NULL FROM cards WHERE number = ?`
	}
	found, err := collect(tx, func(rows *sql.Rows) (p Pairings, err error) {
		err = rows.Scan(&p.Newest, &p.Previous)
		return p, err
	}, query, int64(card))
	if len(found) == 0 {
		return Pairings{}, err
	}
	return found[0], err
}

// ForgetPreviousPairings empties what [Tx.KeepPairings] filled.
func (tx *Tx) ForgetPreviousPairings() error { return tx.exec(`DELETE FROM previous_pairings`) }

// KeepPairings makes the present pairings the previous ones, ahead of a re-key.
func (tx *Tx) KeepPairings() error {
	if err := tx.ForgetPreviousPairings(); err != nil {
		return err
	}
	return tx.exec(`INSERT INTO previous_pairings SELECT number, pairing FROM cards`)
}

// HasPreviousPairings reports whether the last re-key kept the pairings that it replaced.
func (tx *Tx) HasPreviousPairings() (bool, error) {
	if !tx.Upgraded() {
		return false, nil
	}
	n, err := tx.count(`SELECT count(*) FROM (SELECT number FROM previous_pairings LIMIT 1) p`)
	return n > 0, err
}
