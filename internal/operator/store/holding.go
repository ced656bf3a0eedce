package store

import (
	"database/sql"
	"fmt"
	"maps"
	"slices"

	"github.com/keyladder/keyladder/emm"
)

// A rosterPage is the same page of every package.
type rosterPage map[uint16]*editedPage

type editedPage struct{ stored, edited bitPage }

// A Holding is one card's place in all packages. What is changed through it
// reaches the database, and [Tx.Members], with [Tx.SaveHoldings].
type Holding struct {
	page rosterPage
	bit  emm.CardNumber
}

// Holding returns a card's place in the packages.
func (tx *Tx) Holding(card emm.CardNumber) (Holding, error) {
	number := int(card / cardsPerPage)
	if tx.roster[number] == nil {
		page, err := tx.readRoster(number)
		if err != nil {
			return Holding{}, err
		}
		tx.roster[number] = page
	}
	return Holding{tx.roster[number], card % cardsPerPage}, nil
}

func (tx *Tx) readRoster(number int) (rosterPage, error) {
	query, argument := `SELECT package, bits FROM members WHERE page = ?`, number
	if !tx.Upgraded() {
		query, argument = fmt.Sprintf(`SELECT id, substr(members, ?, %d) FROM packages`, pageBytes), number*pageBytes+1
	}
	page := rosterPage{}
	_, err := collect(tx, func(rows *sql.Rows) (id uint16, err error) {
		var stored sql.RawBytes
		err = rows.Scan(&id, &stored)
		page[id] = new(editedPage)
		copy(page[id].stored[:], stored)
		copy(page[id].edited[:], stored)
		return id, err
	}, query, argument)
	return page, err
}

// Has reports whether the card is a member of a package.
func (h Holding) Has(id uint16) bool {
	page := h.page[id]
	return page != nil && Members(page.edited[:]).Has(h.bit)
}

// Set makes the card a member of a package or not.
func (h Holding) Set(id uint16, member bool) {
	if h.Has(id) == member {
		return
	}
	if h.page[id] == nil {
		h.page[id] = new(editedPage)
	}
	h.page[id].edited[h.bit/8] ^= 1 << (h.bit % 8)
}

// Moves are the cards that joined and left a package, each in order.
type Moves struct{ Joined, Left []emm.CardNumber }

// SaveHoldings writes what has been changed, with its history, and returns it by package.
func (tx *Tx) SaveHoldings() (map[uint16]Moves, error) {
	moves, subscribers := map[uint16]Moves{}, 0
	for _, number := range slices.Sorted(maps.Keys(tx.roster)) {
		var everyone editedPage
		for id, page := range tx.roster[number] {
			everyone.stored.add(&page.stored)
			everyone.edited.add(&page.edited)
			if page.edited == page.stored {
				continue
			}
			moves[id] = Moves{
				Joined: page.edited.appendWithout(moves[id].Joined, number, &page.stored),
				Left:   page.stored.appendWithout(moves[id].Left, number, &page.edited),
			}
			if err := tx.putPage(id, number, &page.edited); err != nil {
				return nil, err
			}
			page.stored = page.edited
		}
		subscribers += everyone.edited.count() - everyone.stored.count()
	}
	for id, moved := range moves {
		if err := tx.exec(`UPDATE packages SET revision = ? WHERE id = ?`, tx.revision, int64(id)); err != nil {
			return nil, err
		}
		if err := tx.noteMoves(id, moved); err != nil {
			return nil, err
		}
	}
	return moves, tx.countSubscribers(subscribers)
}

// emptyPackage takes every card out of a package.
func (tx *Tx) emptyPackage(id uint16) error {
	numbers, err := collect(tx, scanValue[int64], `SELECT page FROM members WHERE package = ?`, int64(id))
	if err != nil {
		return err
	}
	for _, number := range numbers {
		holding, err := tx.Holding(emm.CardNumber(number * cardsPerPage))
		if err != nil {
			return err
		}
		holding.page[id].edited = bitPage{}
	}
	return nil
}
