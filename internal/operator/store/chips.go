package store

import (
	"database/sql"

	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/klad"
)

// Standing is what the trusted authority has said of a chip. The numbers are stored.
type Standing int

// The standings of a chip at a head-end.
const (
	Certified   Standing = 0
	Revoked     Standing = 1
	Unconfirmed Standing = 2 // known only from an authority key that is no longer trusted
)

func (s Standing) String() string {
	switch s {
	case Certified:
		return "certified"
	case Revoked:
		return "revoked"
	}
	return "unconfirmed"
}

// A Chip is what a head-end knows of one.
type Chip struct {
	ID        klad.ChipID
	Standing  Standing
	PublicKey []byte         // empty if it is revoked
	Card      emm.CardNumber // 0: it has none
}

const (
	// With a join in place of the subquery, PostgreSQL may walk all cards for every page.
	selectChips = `SELECT chip, standing, public_key, coalesce((SELECT number FROM cards WHERE cards.chip = chips.chip), 0) FROM chips `
	pageOfChips = selectChips + `WHERE chip >= ? ORDER BY chip`
)

func scanChip(rows *sql.Rows) (c Chip, err error) {
	var key, standing, card int64
	err = rows.Scan(&key, &standing, &c.PublicKey, &card)
	c.ID, c.Standing, c.Card = chipOfKey(key), Standing(standing), emm.CardNumber(card)
	return c, err
}

// Chips returns those of the chips that the head-end knows.
func (tx *Tx) Chips(ids []klad.ChipID) (map[klad.ChipID]Chip, error) {
	found, err := collectByChip(tx, scanChip, selectChips+`WHERE chip IN (%s)`, ids)
	chips := make(map[klad.ChipID]Chip, len(found))
	for _, chip := range found {
		chips[chip.ID] = chip
	}
	return chips, err
}

// ChipsAfter returns the page of chips that follows one, or the first page for nil.
func (tx *Tx) ChipsAfter(after *klad.ChipID) ([]Chip, error) {
	return pageAfter(tx, scanChip, pageOfChips, after)
}

// EachChip visits all chips in order, a page at a time.
func (tx *Tx) EachChip(visit func([]Chip) error) error {
	return eachPage(tx, scanChip, func(c Chip) klad.ChipID { return c.ID }, pageOfChips, visit)
}

// ChipIDs returns, in order, the chips of one standing.
func (tx *Tx) ChipIDs(standing Standing) ([]klad.ChipID, error) {
	return collect(tx, scanChipID, `SELECT chip FROM chips WHERE standing = ? ORDER BY chip`, int64(standing))
}

// CountChips returns the number of chips of one standing.
func (tx *Tx) CountChips(standing Standing) (int, error) {
	return tx.count(`SELECT count(*) FROM chips WHERE standing = ?`, int64(standing))
}

// PutChips adds or replaces distinct chips, and leaves their cards as they are.
func (tx *Tx) PutChips(chips []Chip) error {
	return inBatches(chips,
		`INSERT INTO chips VALUES %s ON CONFLICT (chip) DO UPDATE SET standing = excluded.standing, public_key = excluded.public_key`, "(?,?,?)",
		func(c Chip) []any { return []any{chipKey(c.ID), int64(c.Standing), blob(c.PublicKey)} }, tx.exec)
}

// UnconfirmChips makes every chip Unconfirmed.
func (tx *Tx) UnconfirmChips() error {
	return tx.exec(`UPDATE chips SET standing = ?`, int64(Unconfirmed))
}

// DeleteChips forgets chips.
func (tx *Tx) DeleteChips(ids []klad.ChipID) error {
	if err := inBatches(ids, `DELETE FROM accounts WHERE chip IN (%s)`, "?", chipValue, tx.exec); err != nil {
		return err
	}
	return inBatches(ids, `DELETE FROM chips WHERE chip IN (%s)`, "?", chipValue, tx.exec)
}

// A Card holds no secret: its keys follow from its number.
type Card struct {
	Number  emm.CardNumber
	Chip    klad.ChipID
	Pairing []byte // the EMM, as it is broadcast
}

// PutCards adds cards, or replaces their pairings.
func (tx *Tx) PutCards(cards []Card) error {
	return inBatches(cards, `INSERT INTO cards VALUES %s ON CONFLICT (number) DO UPDATE SET pairing = excluded.pairing`, "(?,?,?)",
		func(c Card) []any { return []any{int64(c.Number), chipKey(c.Chip), c.Pairing} }, tx.exec)
}

// DeleteCards forgets the cards of chips.
func (tx *Tx) DeleteCards(ids []klad.ChipID) error {
	return inBatches(ids, `DELETE FROM cards WHERE chip IN (%s)`, "?", chipValue, tx.exec)
}

// NewestCards returns a page of the cards from first up to but without end, highest first.
func (tx *Tx) NewestCards(first, end emm.CardNumber) ([]Card, error) {
	return collect(tx, func(rows *sql.Rows) (c Card, err error) {
		var number, key int64
		err = rows.Scan(&number, &key, &c.Pairing)
		c.Number, c.Chip = emm.CardNumber(number), chipOfKey(key)
		return c, err
	}, `SELECT number, chip, pairing FROM cards WHERE number >= ? AND number < ? ORDER BY number DESC LIMIT ?`, int64(first), int64(end), PageSize)
}

// CountCards returns the number of cards from first up to but without end.
func (tx *Tx) CountCards(first, end emm.CardNumber) (int, error) {
	return tx.count(`SELECT count(*) FROM cards WHERE number >= ? AND number < ?`, int64(first), int64(end))
}
