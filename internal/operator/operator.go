// Package operator runs a head-end. A [Headend] is for the commands that change
// it, and a [Feed] is a running scrambler's view of it.
//
// Each re-key starts a generation, with a sender key and a card secret of its
// own. A card's keys follow from its number and the secret of the generation in
// which it was issued. Numbers are never used twice, so whoever copied an
// earlier secret learns nothing about later cards.
package operator

import (
	"context"
	"errors"
	"fmt"
	"sort"
	"time"

	"github.com/keyladder/keyladder/ecm"
	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/store"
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

// state is all of a head-end that does not grow with the number of its cards.
type state struct {
	store.Settings
	generations []generation // oldest first; never empty
	packages    []*keyedPackage
}

type generation struct {
	store.Generation
	issuer *emm.Issuer
	sender *klad.Sender // nil once it is two re-keys old
}

type keyedPackage struct {
	store.Package
	key ecm.PackageKey
}

func senderSecret(generation uint32) string { return fmt.Sprintf("sender %d", generation) }
func cardsSecret(generation uint32) string  { return fmt.Sprintf("cards %d", generation) }
func packageSecret(id uint16) string        { return fmt.Sprintf("package %d", id) }

func startGeneration(tx *store.Tx, number uint32, firstCard emm.CardNumber) error {
	for _, name := range []string{senderSecret(number), cardsSecret(number)} {
		if err := tx.PutSecret(name, klad.NewSecret()); err != nil {
			return err
		}
	}
	return tx.AddGeneration(store.Generation{Number: number, FirstCard: firstCard, Created: time.Now()})
}

func loadState(tx *store.Tx) (*state, error) {
	settings, err := tx.Settings()
	if err != nil {
		return nil, err
	}
	secrets, err := tx.Secrets()
	if err != nil {
		return nil, err
	}
	s := &state{Settings: settings}
	if err := s.loadGenerations(tx, secrets); err != nil {
		return nil, err
	}
	packages, err := tx.Packages()
	if err != nil {
		return nil, err
	}
	for _, p := range packages {
		secret, err := secrets.Get(packageSecret(p.ID))
		if err != nil {
			return nil, err
		}
		key := ecm.PackageKey{ID: ecm.KeyID{Package: p.ID, Epoch: p.Epoch}, Secret: ecm.PackageSecret(secret[:])}
		s.packages = append(s.packages, &keyedPackage{p, key})
	}
	return s, nil
}

func (s *state) loadGenerations(tx *store.Tx, secrets store.Secrets) error {
	rows, err := tx.Generations()
	if err != nil {
		return err
	}
	s.generations = nil
	for _, row := range rows {
		secret, err := secrets.Get(cardsSecret(row.Number))
		if err != nil {
			return err
		}
		g := generation{Generation: row, issuer: emm.NewIssuer(s.SystemID, s.ID, secret)}
		if secret, ok := secrets[senderSecret(row.Number)]; ok {
			g.sender = klad.NewSender(secret)
		}
		s.generations = append(s.generations, g)
	}
	if len(rows) == 0 || s.newest().sender == nil {
		return errors.New("the head-end has lost its sender key; restore the database from a backup")
	}
	return nil
}

func (s *state) newest() generation { return s.generations[len(s.generations)-1] }

// firstValidCard is the lowest number that has not been withdrawn. A withdrawn
// card gets no EMM, and is kept only to hand its entitlements to its successor.
func (s *state) firstValidCard() emm.CardNumber { return s.generations[0].FirstCard }

// generationOf returns the index of the generation that issued a valid card.
func (s *state) generationOf(card emm.CardNumber) int {
	return sort.Search(len(s.generations), func(i int) bool { return s.generations[i].FirstCard > card }) - 1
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
