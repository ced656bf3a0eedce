package store

import (
	"errors"
	"time"

	"github.com/keyladder/keyladder/klad"
)

func testBulk(p place) {
	db := p.create()
	indexes := func() (n int) {
		p.must(db.View(p.Context(), func(tx *Tx) (err error) {
			if !IsURL(p.location) {
				n, err = tx.count(`SELECT count(*) FROM sqlite_schema WHERE type = 'index'`)
			}
			return err
		}))
		return n
	}
	before := indexes()
	fill := func(tx *Tx) error {
		tx.written["subscriptions_by_due"] = bulkRows - 1
		for i := range byte(3) {
			p.must(tx.PutSubscriptions([]Subscription{{Chip: klad.ChipID{i}, Due: time.Now().Unix() - 9 - int64(i)}}))
		}
		if taken := len(tx.rebuild) == 1; taken == IsURL(p.location) || indexes() != before {
			p.Errorf("%d indexes were taken away, and a reader has %d of %d", len(tx.rebuild), indexes(), before)
		}
		return nil
	}
	p.refused(db.Update(p.Context(), func(tx *Tx) error { return errors.Join(fill(tx), errAbandon) }), "abandoned")
	p.must(db.Update(p.Context(), fill))
	p.must(db.View(p.Context(), func(tx *Tx) error {
		due, err := tx.DueChips(1)
		if len(due) != 1 || due[0] != (klad.ChipID{2}) || indexes() != before {
			p.Errorf("due: %v, with %d indexes of %d", due, indexes(), before)
		}
		return err
	}))
}
