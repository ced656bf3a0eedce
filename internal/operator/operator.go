// Package operator keeps the records of a head-end. A [Headend] is for the commands
// that change them, and [Keys] are what a running scrambler reads.
//
// Each re-key starts a generation, with a sender key and a card secret of its
// own. A card's keys follow from its number and the secret of the generation in
// which it was issued. Numbers are never used twice, so whoever copied an
// earlier secret learns nothing about later cards.
package operator

import (
	"context"
	"fmt"

	"github.com/keyladder/keyladder/ecm"
	"github.com/keyladder/keyladder/internal/operator/store"
	"github.com/keyladder/keyladder/klad"
)

// DefaultSystemID is a CA_system_id that is registered to nobody.
const DefaultSystemID = 0xFF00

// A Headend is an open head-end. Each method is one transaction, unless it says otherwise.
type Headend struct {
	db *store.DB
	// Progress is told how far a long job has come.
	Progress func(done, total int64)
	// Emergency makes running scramblers switch to new keys without announcing them.
	Emergency bool
}

// Init makes a head-end that trusts an authority.
func Init(ctx context.Context, location string, options store.Options, authority klad.AuthorityKey, systemID uint16) (*Headend, error) {
	return newHeadend(store.Create(ctx, store.Headend, location, options, func(tx *store.Tx) error {
		settings := store.Settings{ID: ecm.NewHeadendID(), SystemID: systemID, Authority: authority, NextCard: 1, NextPackage: 1}
		if err := startGeneration(tx, 1, settings.NextCard); err != nil {
			return err
		}
		return tx.PutSettings(settings)
	}))
}

// Open opens the head-end in a folder or at a postgres:// URL.
func Open(ctx context.Context, location string, options store.Options) (*Headend, error) {
	return newHeadend(store.Open(ctx, store.Headend, location, options))
}

func newHeadend(db *store.DB, err error) (*Headend, error) {
	if err != nil {
		return nil, err
	}
	return &Headend{db: db, Progress: func(_, _ int64) {}}, nil
}

// Close releases the head-end.
func (h *Headend) Close() error { return h.db.Close() }

// KeyFile returns the path of the head-end's key file.
func (h *Headend) KeyFile() string { return h.db.KeyFile() }

func (h *Headend) view(ctx context.Context, read func(*store.Tx, *state) error) error {
	return h.db.View(ctx, func(tx *store.Tx) error {
		s, err := loadState(tx)
		if err != nil {
			return err
		}
		return read(tx, s)
	})
}

// update also saves what change does to the settings.
func (h *Headend) update(ctx context.Context, change func(*store.Tx, *state) error) error {
	return h.db.Update(ctx, func(tx *store.Tx) error {
		s, err := loadState(tx)
		if err != nil {
			return err
		}
		if h.Emergency {
			s.Emergencies++
		}
		if err := change(tx, s); err != nil {
			return err
		}
		return tx.PutSettings(s.Settings)
	})
}

// eachKnownChip looks the chips up a page at a time, and fails on an unknown one.
// What visit returns is reported as the fault of that item.
func (h *Headend) eachKnownChip(tx *store.Tx, ids []klad.ChipID, visit func(index int, chip store.Chip) error) error {
	for start := 0; start < len(ids); start += store.PageSize {
		page := ids[start:min(start+store.PageSize, len(ids))]
		chips, err := tx.Chips(page)
		if err != nil {
			return err
		}
		for i, id := range page {
			chip, known := chips[id]
			if known {
				err = visit(start+i, chip)
			} else {
				err = fmt.Errorf("this head-end has no certificate for chip %s; check the id, or import a bundle that has it", id)
			}
			if err != nil {
				return &store.ItemError{Index: start + i, Unknown: !known, Err: err}
			}
		}
		h.Progress(int64(start+len(page)), int64(len(ids)))
	}
	return nil
}
