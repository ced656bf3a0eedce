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
	"os"
	"os/user"
	"strconv"

	"github.com/keyladder/keyladder/ecm"
	"github.com/keyladder/keyladder/internal/operator/store"
	"github.com/keyladder/keyladder/klad"
)

// DefaultSystemID is a CA_system_id that is registered to nobody.
const DefaultSystemID = 0xFF00

// A Headend is an open head-end. Each method is one transaction, unless it says otherwise.
// It is safe for concurrent use, once its fields are set.
type Headend struct {
	db    *store.DB
	queue *queue
	actor string
	// Progress is told how far a long job has come.
	Progress func(done, total int64)
	// Emergency makes running scramblers switch to new keys without announcing them.
	Emergency bool
	// DryRun makes each change return what it would do, and keep nothing.
	DryRun bool
	// Foresee, if set, is told what each change will do on air, also in a dry run.
	Foresee func(Forecast)
}

// As returns the same open head-end for another actor, whom the log names for its
// changes. The copy's fields are its own. The first actor is the process's user.
func (h *Headend) As(actor string) *Headend {
	other := *h
	other.actor = actor
	return &other
}

func localUser() string {
	name := strconv.Itoa(os.Getuid())
	if known, err := user.Current(); err == nil {
		name = known.Username
	}
	if before := os.Getenv("SUDO_USER"); before != "" && before != name {
		return before + " as " + name
	}
	return name
}

// Init makes a head-end that trusts an authority.
func Init(ctx context.Context, location string, options store.Options, authority klad.AuthorityKey, systemID uint16) (*Headend, error) {
	return newHeadend(store.Create(ctx, store.Headend, location, options, func(tx *store.Tx) error {
		settings := store.Settings{ID: ecm.NewHeadendID(), SystemID: systemID, Authority: authority, NextCard: 1, NextPackage: 1}
		if err := startGeneration(tx, 1, settings.NextCard); err != nil {
			return err
		}
		if err := tx.Log(Entry{Actor: localUser(), Action: "headend init", Detail: fmt.Sprintf("trusts %.16s", authority), Result: "done"}); err != nil {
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
	return &Headend{db: db, queue: newQueue(), actor: localUser(), Progress: func(_, _ int64) {}}, nil
}

// Close releases the head-end.
func (h *Headend) Close() error {
	h.queue.close()
	return h.db.Close()
}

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

// eachKnownChip looks the chips up a page at a time. The unknown ones, and those
// that visit refuses, come back together as [store.Faults].
func (h *Headend) eachKnownChip(tx *store.Tx, ids []klad.ChipID, visit func(index int, chip store.Chip) error) error {
	var faults store.Faults
	for start := 0; start < len(ids); start += store.PageSize {
		page := ids[start:min(start+store.PageSize, len(ids))]
		chips, err := tx.Chips(page)
		if err != nil {
			return err
		}
		for i, id := range page {
			if chip, known := chips[id]; known {
				err = visit(start+i, chip)
			} else {
				err = unknownChip(id)
			}
			if isRefusal(err) {
				faults.Add(faultOf(start+i, id, err))
			} else if err != nil {
				return err
			}
		}
		h.Progress(int64(start+len(page)), int64(len(ids)))
	}
	return faults.Err()
}
