package operator

import (
	"context"
	"slices"

	"github.com/keyladder/keyladder/ecm"
	"github.com/keyladder/keyladder/internal/operator/split"
	"github.com/keyladder/keyladder/internal/operator/store"
)

// A Splitter orders packages' keys to be split, inside one change.
type Splitter struct {
	tx    *store.Tx
	state *state
}

// ChangeSplits is [Headend.Change] for a change that may split keys.
func (h *Headend) ChangeSplits(ctx context.Context, entry *Entry, change func(*store.Tx, Splitter) error) error {
	return h.update(ctx, entry, func(tx *store.Tx, s *state) error { return change(tx, Splitter{tx, s}) })
}

// Find returns the package with a name.
func (s Splitter) Find(name string) (store.Package, error) {
	p, err := s.state.findPackage(name)
	if err != nil {
		return store.Package{}, err
	}
	return p.Package, nil
}

// Split gives a package a new key, and has that and all later ones split. With no
// sets they are whole again. A package that has been removed has no keys to split.
func (s Splitter) Split(id uint16, sets split.Split) error {
	i := slices.IndexFunc(s.state.packages, func(p *keyedPackage) bool { return p.ID == id })
	if i < 0 {
		return nil
	}
	p := s.state.packages[i]
	if err := s.tx.AddSplit(split.Order{From: ecm.KeyID{Package: id, Epoch: p.Epoch + 1}, Split: sets}); err != nil {
		return err
	}
	return rotate(s.tx, s.state, p, ordered)
}
