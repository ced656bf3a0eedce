package store

import (
	"database/sql"
	"math"
	"strings"
	"unicode"

	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/klad"
)

// ChipsBetween returns up to limit chips from first to last, in order.
func (tx *Tx) ChipsBetween(first, last klad.ChipID, onlySuspended bool, limit int) ([]klad.ChipID, error) {
	from := `chips WHERE`
	if onlySuspended {
		from = `accounts WHERE suspended = 1 AND`
	}
	return collect(tx, scanChipID, `SELECT chip FROM `+from+` chip BETWEEN ? AND ? ORDER BY chip LIMIT ?`, chipKey(first), chipKey(last), limit)
}

// A Reference is a chip and its customer, as the index has it.
type Reference struct {
	Chip     klad.ChipID
	Customer string
}

// FindCustomers returns, in order, up to limit references that begin with text or
// are all of it. They follow after, unless that has no customer.
func (tx *Tx) FindCustomers(text string, whole bool, after Reference, limit int) ([]Reference, error) {
	// This is what lower does in both databases.
	first := strings.Map(func(r rune) rune {
		if r > unicode.MaxASCII {
			return r
		}
		return unicode.ToLower(r)
	}, text)
	last, lastChip := first, chipKey(after.Chip)
	if !whole {
		last += string(unicode.MaxRune)
	}
	if after.Customer < first {
		after.Customer, lastChip = first, math.MinInt64
	}
	return collect(tx, func(rows *sql.Rows) (r Reference, err error) {
		var key int64
		err = rows.Scan(&r.Customer, &key)
		r.Chip = chipOfKey(key)
		return r, err
	}, `SELECT lower(customer), chip FROM accounts WHERE lower(customer) BETWEEN ? AND ? AND (lower(customer) > ? OR chip > ?)
		ORDER BY lower(customer), chip LIMIT ?`, after.Customer, last, after.Customer, lastChip, limit)
}

// MemberCards returns up to limit members of a package that follow a number, in order and without their pairings.
func (tx *Tx) MemberCards(id uint16, after emm.CardNumber, limit int) (cards []Card, err error) {
	bitmap, err := tx.Members(id)
	if err != nil {
		return nil, err
	}
	var numbers []int64
	for n := int64(after) + 1; n/8 < int64(len(bitmap)) && len(numbers) < limit; n++ {
		if bitmap.Has(emm.CardNumber(n)) {
			numbers = append(numbers, n)
		}
	}
	scan := func(rows *sql.Rows) (Card, error) {
		var number, key int64
		err := rows.Scan(&number, &key)
		return Card{Number: emm.CardNumber(number), Chip: chipOfKey(key)}, err
	}
	err = inBatches(numbers, `SELECT number, chip FROM cards WHERE number IN (%s) ORDER BY number`, "?",
		func(n int64) []any { return []any{n} }, func(query string, args ...any) error {
			found, err := collect(tx, scan, query, args...)
			cards = append(cards, found...)
			return err
		})
	return cards, err
}
