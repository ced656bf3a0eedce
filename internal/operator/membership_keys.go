package operator

import (
	"context"
	"slices"

	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/operator/store"
	"github.com/keyladder/keyladder/klad"
)

// MaxFreshAtOnce is the most cards that one change puts into the lane for fresh
// cards. More would only push out those that somebody waits for, and the rest of
// the carousel serves a crowd as fast.
const MaxFreshAtOnce = 2048

// cardsLeft is told of each package whose key a card knows that is no longer a member.
func (*Headend) cardsLeft(tx *store.Tx, s *state, p *keyedPackage) error {
	return rotate(tx, s, p, cancelled)
}

// cardsJoined is told of the cards that joined a package, once for each package.
func (*Headend) cardsJoined(tx *store.Tx, s *state, cards []emm.CardNumber) error {
	return s.freshen(tx, cards)
}

// freshen puts cards into the lane for fresh cards. It reorders the list.
func (s *state) freshen(tx *store.Tx, cards []emm.CardNumber) error {
	slices.Sort(cards)
	cards = slices.Compact(cards)
	if s.freshened = max(s.freshened, len(cards)); len(cards) > MaxFreshAtOnce {
		return nil
	}
	return tx.Freshen(cards)
}

// Refresh has scramblers send all that the cards of some chips need, ahead of the
// carousel, and returns how many cards those are. The faults of chips are [store.Faults].
func (h *Headend) Refresh(ctx context.Context, ids []klad.ChipID) (refreshed int, err error) {
	entry := &Entry{Action: "card refresh"}
	if len(ids) == 1 {
		entry.Chip = ids[0].String()
	}
	err = h.update(ctx, entry, func(tx *store.Tx, s *state) error {
		var cards store.Members
		err := h.eachKnownChip(tx, ids, func(_ int, chip store.Chip) error {
			if chip.Card < s.firstValidCard() {
				return noCard(chip.ID)
			}
			if isNew := cards.Add(chip.Card); !isNew || len(ids) == 1 {
				return nil
			}
			return tx.Log(Entry{Action: "card refresh", Chip: chip.ID.String(), Result: "done"})
		})
		if err != nil {
			return err
		}
		if refreshed = cards.Count(); refreshed > MaxFreshAtOnce {
			return refuse(ErrConflict, "at most %d cards are refreshed at once; the carousel reaches more than that as soon by itself", MaxFreshAtOnce)
		}
		return s.freshen(tx, slices.Collect(cards.Without(nil)))
	})
	return refreshed, err
}
