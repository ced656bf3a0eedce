package operator

import (
	"context"

	"github.com/keyladder/keyladder/internal/operator/store"
)

// Rekey starts a generation: a new sender key, a new LK_B for every card, a new
// key for every package, and a new secret for the cards that are issued from now on.
func (h *Headend) Rekey(ctx context.Context) error {
	return h.update(ctx, &Entry{Action: "headend rekey"}, func(tx *store.Tx, s *state) error {
		// The sender in use is kept, for a scrambler that starts while the new one is announced.
		for _, g := range s.generations {
			if h.Emergency || g.Number != s.newest().Number {
				if err := tx.DeleteSecret(senderSecret(g.Number)); err != nil {
					return err
				}
			}
		}
		if err := s.advance(tx); err != nil {
			return err
		}
		if h.Emergency {
			s.OldestSender = s.newest().Number
		}
		return h.eachCardHolder(tx, s, func(chips []store.Chip) error { return pair(tx, s, chips) })
	})
}

// RekeyAfterBreach replaces every secret of the head-end, its key file included,
// and withdraws every card: whatever is sent to an old card, its thief can read.
// Chips, packages and entitlements stay. Running scramblers switch at once.
func (h *Headend) RekeyAfterBreach(ctx context.Context) error {
	return h.update(ctx, &Entry{Action: "headend rekey", Detail: "after a breach"}, func(tx *store.Tx, s *state) error {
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
		// First, so that no new secret is ever written under the stolen key.
		if err := tx.ReplaceKey(); err != nil {
			return err
		}
		if err := s.advance(tx); err != nil {
			return err
		}
		s.OldestSender = s.newest().Number
		s.Emergencies++
		return nil
	})
}

// advance starts the next generation and rotates every package.
func (s *state) advance(tx *store.Tx) error {
	if err := startGeneration(tx, s.newest().Number+1, s.NextCard); err != nil {
		return err
	}
	for _, p := range s.packages {
		if err := rotate(tx, p); err != nil {
			return err
		}
	}
	secrets, err := tx.Secrets()
	if err != nil {
		return err
	}
	return s.loadGenerations(tx, secrets)
}
