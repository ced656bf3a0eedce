package store

import (
	"database/sql"
	"slices"

	"github.com/keyladder/keyladder/emm"
)

// The members of a package are a bitmap of card numbers, stored in pages so that
// a sale rewrites one page whatever the number of cards.
var _ = Headend.extend(addition{name: "members", schema: `
CREATE TABLE members (
	package BIGINT NOT NULL,
	page    BIGINT NOT NULL,
	bits    BYTES NOT NULL,
	PRIMARY KEY (package, page)
) CLUSTERED;
CREATE INDEX members_by_page ON members (page)`, fill: pageMembers})

const (
	pageBytes    = 512
	cardsPerPage = 8 * pageBytes
)

type bitPage [pageBytes]byte

// pageMembers moves the bitmaps out of the table of packages, where the first version kept them whole.
func pageMembers(tx *Tx) error {
	packages, err := tx.Packages()
	if err != nil {
		return err
	}
	everyone := map[int]*bitPage{}
	for _, p := range packages {
		whole, err := tx.wholeBitmap(p.ID)
		if err != nil {
			return err
		}
		for number := 0; number*pageBytes < len(whole); number++ {
			var page bitPage
			copy(page[:], whole[number*pageBytes:])
			if err := tx.putPage(p.ID, number, &page); err != nil {
				return err
			}
			if everyone[number] == nil {
				everyone[number] = new(bitPage)
			}
			everyone[number].add(&page)
		}
	}
	subscribers := 0
	for _, page := range everyone {
		subscribers += page.count()
	}
	if err := tx.countSubscribers(subscribers); err != nil {
		return err
	}
	return tx.exec(`UPDATE packages SET members = ?`, []byte{})
}

func (tx *Tx) wholeBitmap(id uint16) ([]byte, error) {
	found, err := collect(tx, scanValue[[]byte], `SELECT members FROM packages WHERE id = ?`, int64(id))
	return slices.Concat(found...), err
}

// Members returns the cards that are entitled to a package.
func (tx *Tx) Members(id uint16) (whole Members, err error) {
	if !tx.Upgraded() {
		return tx.wholeBitmap(id)
	}
	_, err = collect(tx, func(rows *sql.Rows) (number uint16, err error) {
		var page sql.RawBytes
		if err := rows.Scan(&number, &page); err != nil {
			return 0, err
		}
		whole = append(whole, make([]byte, (int(number)+1)*pageBytes-len(whole))...)
		copy(whole[int(number)*pageBytes:], page)
		return number, nil
	}, `SELECT page, bits FROM members WHERE package = ? ORDER BY page`, int64(id))
	return whole, err
}

func (tx *Tx) putPage(id uint16, number int, page *bitPage) error {
	return tx.exec(`INSERT INTO members VALUES (?, ?, ?) ON CONFLICT (package, page) DO UPDATE SET bits = excluded.bits`, int64(id), number, page[:])
}

func (p *bitPage) add(other *bitPage) {
	for i := range p {
		p[i] |= other[i]
	}
}

func (p *bitPage) count() int { return Members(p[:]).Count() }

// appendWithout appends the cards of a page that another lacks.
func (p *bitPage) appendWithout(cards []emm.CardNumber, number int, other *bitPage) []emm.CardNumber {
	for card := range Members(p[:]).Without(other[:]) {
		cards = append(cards, emm.CardNumber(number*cardsPerPage)+card)
	}
	return cards
}
