package operator

import (
	"context"

	"github.com/keyladder/keyladder/internal/operator/store"
)

// KeptSenders is how many of the newest senders a head-end keeps, and the most of
// its own that go into h. That leaves room there for other head-ends.
const KeptSenders = 4

// Rekey starts a generation: a new sender key, a new LK_B for every card, a new
// key for every package, and a new secret for the cards that are issued from now on.
// It is also the way on from a database that has gone back.
func (h *Headend) Rekey(ctx context.Context) error {
	return h.mend(ctx, &Entry{Action: "headend rekey"}, func(tx *store.Tx, s *state) error { return h.rekey(tx, s, Mark{}) })
}

// RekeyAfterBreach replaces every secret of the head-end, its key file included,
// and withdraws every card: whatever is sent to an old card, its thief can read.
// Chips, packages and entitlements stay. Running scramblers switch at once.
func (h *Headend) RekeyAfterBreach(ctx context.Context) error {
	entry := &Entry{Action: "headend rekey", Detail: "after a breach"}
	return h.mend(ctx, entry, func(tx *store.Tx, s *state) error { return h.rekeyAfterBreach(tx, s, Mark{}) })
}

// rekey takes the mark of a state that the caller has just replaced, if any.
func (h *Headend) rekey(tx *store.Tx, s *state, lost Mark) error {
	if err := h.advance(tx, s, lost); err != nil {
		return err
	}
	// Old senders are kept for the scramblers whose viewers have yet to get the new pairings.
	kept, pairings := KeptSenders, tx.KeepPairings
	if h.Emergency {
		s.OldestSender, kept, pairings = s.newest().Number, 1, tx.ForgetPreviousPairings
	}
	for i, g := range s.generations {
		if i >= len(s.generations)-kept && g.Number >= s.OldestSender {
			continue
		}
		if err := tx.DeleteSecret(senderSecret(g.Number)); err != nil {
			return err
		}
	}
	if err := pairings(); err != nil {
		return err
	}
	if err := h.eachCardHolder(tx, s, func(chips []store.Chip) error { return pair(tx, s, chips) }); err != nil {
		return err
	}
	// That may have taken minutes, and a pair of scramblers counts from when it could first have known.
	return tx.DateGeneration(s.newest().Number)
}

func (h *Headend) rekeyAfterBreach(tx *store.Tx, s *state, lost Mark) error {
	for _, g := range s.generations {
		for _, name := range []string{senderSecret(g.Number), cardsSecret(g.Number)} {
			if err := tx.DeleteSecret(name); err != nil {
				return err
			}
		}
		if err := tx.DeleteGeneration(g.Number); err != nil {
			return err
		}
	}
	// The key file comes before any new secret, so that none is ever written under the stolen one.
	for _, step := range []func() error{tx.DeleteRotations, tx.DeleteAirings, tx.ForgetPreviousPairings, tx.ReplaceKey} {
		if err := step(); err != nil {
			return err
		}
	}
	if err := h.advance(tx, s, lost); err != nil {
		return err
	}
	s.OldestSender = s.newest().Number
	s.Emergencies++
	return nil
}

// advance starts the next generation and rotates every package.
func (h *Headend) advance(tx *store.Tx, s *state, lost Mark) error {
	last, err := s.catchUp(tx, lost.highest(readMark(s.markPath(h.KeyFile()))))
	if err != nil {
		return err
	}
	if err := startGeneration(tx, last+1, s.NextCard); err != nil {
		return err
	}
	for _, p := range s.packages {
		if err := rotate(tx, s, p, ordered); err != nil {
			return err
		}
	}
	secrets, err := tx.Secrets()
	if err != nil {
		return err
	}
	return s.loadGenerations(tx, secrets)
}
