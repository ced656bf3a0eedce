package operator

import (
	"context"
	"fmt"

	"github.com/keyladder/keyladder/internal/operator/store"
	"github.com/keyladder/keyladder/klad"
)

// Trust makes the head-end trust another authority key, and reports whether it is
// another. Cards go on working until the next import, which drops every chip that
// the new key has not certified: a thief of the old key may have put it there.
//
// An authority is replaced after a break-in, so the head-end's own secrets are
// suspect from then on, unless the operator knows them to be intact.
func (h *Headend) Trust(ctx context.Context, key klad.AuthorityKey, intact bool) (changed bool, err error) {
	err = h.update(ctx, &Entry{Action: "headend trust", Detail: fmt.Sprintf("key %.16s, intact: %t", key, intact)}, func(tx *store.Tx, s *state) error {
		changed = s.Authority != key
		if intact {
			s.Suspect = 0
		} else if changed {
			s.Suspect = s.newest().Number
		}
		if !changed {
			return nil
		}
		s.Authority, s.ListNumber = key, 0
		return tx.UnconfirmChips()
	})
	return changed, err
}

// Suspect is what is still in use from before the authority was replaced.
type Suspect struct {
	// SuspectSender also stands for the secret that new cards are made from.
	SuspectSender bool `json:"suspect_sender"`
	SuspectCards  int  `json:"suspect_cards"`
}

// Suspect says what a thief of the head-end would still have the use of.
func (h *Headend) Suspect(ctx context.Context) (suspect Suspect, err error) {
	err = h.view(ctx, func(tx *store.Tx, s *state) (err error) {
		suspect, err = s.suspect(tx)
		return err
	})
	return suspect, err
}

func (s *state) suspect(tx *store.Tx) (Suspect, error) {
	for _, g := range s.generations {
		if g.Number > s.Suspect {
			cards, err := tx.CountCards(s.firstValidCard(), g.FirstCard)
			return Suspect{SuspectCards: cards}, err
		}
	}
	cards, err := tx.CountCards(s.firstValidCard(), s.NextCard)
	return Suspect{SuspectSender: true, SuspectCards: cards}, err
}
