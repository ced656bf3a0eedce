package trace

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/keyladder/keyladder/ecm"
	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/message/fault"
	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/internal/operator/store"
	"github.com/keyladder/keyladder/internal/operator/trace/halving"
	"github.com/keyladder/keyladder/internal/operator/variant"
)

// A packageHunt traces a leaked package key, by giving sets of cards different ones.
type packageHunt struct {
	ID     uint16         `json:"id"`
	Name   string         `json:"name"`
	Search halving.Search `json:"search"`
	// Alone holds the chip of each card that has a key to itself, since the card may be replaced before the key leaks.
	Alone map[emm.CardNumber]string `json:"alone"`
}

// StartPackage begins to trace the key of a package.
func StartPackage(ctx context.Context, h *operator.Headend, name string) (Step, error) {
	return start(ctx, h, func(tx *store.Tx, keys operator.Splitter, r *record) error {
		p, err := keys.Find(name)
		if err != nil {
			return err
		}
		members, err := tx.Members(p.ID)
		if err != nil {
			return err
		}
		if members.Count() == 0 {
			return fmt.Errorf("no card holds the package %q, so none can leak its key", p.Name)
		}
		r.Package = &packageHunt{ID: p.ID, Name: p.Name, Search: halving.Begin(members)}
		return r.Package.beginRound(tx, keys)
	})
}

func (p *packageHunt) beginRound(tx *store.Tx, keys operator.Splitter) error {
	alone := map[emm.CardNumber]string{}
	for _, card := range p.Search.Alone() {
		if alone[card] = p.Alone[card]; alone[card] != "" {
			continue
		}
		chips, err := tx.ChipsOfCard(card)
		if len(chips) == 0 {
			return cmp.Or(err, fmt.Errorf("card %d is a member of %q, but has no chip; restore the database from a backup", card, p.Name))
		}
		alone[card] = chips[0].String()
	}
	p.Alone = alone
	return keys.Split(p.ID, p.Search.Split())
}

func (p *packageHunt) weigh(tx *store.Tx, leaked []byte, _ *variant.Dictionary) (clue, error) {
	share, err := p.identify(tx, leaked)
	return clue{leaked, func(keys operator.Splitter) (accused []Accusation, err error) {
		members, err := tx.Members(p.ID)
		if err != nil {
			return nil, err
		}
		if card, found := p.Search.Observe(share.Number, members); found {
			evidence := fmt.Sprintf("the key of epoch %d leaked, and no other card was given it", share.Of.Epoch-uint32(share.Number))
			accused = append(accused, Accusation{Chip: p.Alone[card], Card: card, Evidence: evidence})
		}
		return accused, p.beginRound(tx, keys)
	}}, err
}

// identify returns the share of this round that has leaked.
func (p *packageHunt) identify(tx *store.Tx, leaked []byte) (store.Share, error) {
	if size := len(ecm.PackageSecret{}); len(leaked) != size {
		return store.Share{}, fmt.Errorf("%w: a package key has %d hex digits, not %d", ErrUnknown, 2*size, 2*len(leaked))
	}
	shares, err := tx.FindShare(leaked)
	if err != nil {
		return store.Share{}, err
	}
	if len(shares) == 0 || shares[0].Of.Package != p.ID {
		return store.Share{}, p.explainUnknown(tx, ecm.PackageSecret(leaked))
	}
	switch round, err := tx.SplitInForce(p.ID); {
	case err != nil:
		return store.Share{}, err
	case shares[0].Of.Epoch < round.From.Epoch:
		return store.Share{}, fmt.Errorf("%w: it is of an earlier round; wait until the pirate hands out the next", ErrStale)
	case p.Search.IsOfAccused(shares[0].Number):
		return store.Share{}, fault.ShutOutAccused.Mends(ErrOfAccused)
	}
	return shares[0], nil
}

// explainUnknown looks among the whole keys that the head-end still has.
func (p *packageHunt) explainUnknown(tx *store.Tx, leaked ecm.PackageSecret) error {
	keys, err := operator.ReadKeys(tx)
	if err != nil {
		return err
	}
	switch other := packageOf(keys, leaked); {
	case other == nil:
		return fmt.Errorf("%w; check its digits, and that it is a package key and no seed or control word", ErrUnknown)
	case other.ID == p.ID:
		return fmt.Errorf("%w: every card had it before the trace began; wait until the pirate hands out the next", ErrStale)
	default:
		return fmt.Errorf("%w, but of the package %q; trace that one", ErrUnknown, other.Name)
	}
}

// packageOf returns the package that has a whole key, or nil.
func packageOf(keys *operator.Keys, leaked ecm.PackageSecret) *operator.KeyedPackage {
	for _, p := range keys.Packages {
		if slices.ContainsFunc(p.Rotations, func(r store.Rotation) bool { return r.Key.Secret == leaked }) {
			return &p
		}
	}
	return nil
}

func (p *packageHunt) outlook(tx *store.Tx) (suspects, roundsLeft int, err error) {
	members, err := tx.Members(p.ID)
	suspects, roundsLeft = p.Search.Outlook(members)
	return suspects, roundsLeft, err
}

// describe leaves the bound at 0: a card is accused only of a key that it alone was given.
func (p *packageHunt) describe(s *Status) { s.Kind, s.Package = KindPackage, p.Name }

func (p *packageHunt) end(_ *store.Tx, keys operator.Splitter) error { return keys.Split(p.ID, nil) }
