package operator

import (
	"fmt"

	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/operator/store"
	"github.com/keyladder/keyladder/klad"
)

// saveMembers ends every transaction. Each change of membership passes through
// it, so that no card leaves a package and goes on knowing its key.
func (h *Headend) saveMembers(tx *store.Tx, s *state) error {
	moves, err := tx.SaveHoldings()
	if err != nil {
		return err
	}
	var joined []emm.CardNumber
	for _, p := range s.packages {
		moved := moves[p.ID]
		joined = append(joined, moved.Joined...)
		if len(moved.Left) == 0 || moved.Left[len(moved.Left)-1] < s.firstValidCard() {
			continue
		}
		if err := h.cardsLeft(tx, s, p); err != nil {
			return err
		}
	}
	if len(joined) == 0 {
		return nil
	}
	return h.cardsJoined(tx, s, joined)
}

// A succession is a card that goes, and the one that inherits its subscriptions, or 0.
type succession struct {
	chip      klad.ChipID
	old, heir emm.CardNumber
}

// retireCards takes cards out of every package.
func retireCards(tx *store.Tx, s *state, cards []succession) error {
	var heirless []klad.ChipID
	for _, card := range cards {
		if err := card.passOn(tx, s); err != nil {
			return err
		}
		if card.heir != 0 {
			continue
		}
		heirless = append(heirless, card.chip)
		if err := tx.Log(Entry{Action: "shut out", Chip: card.chip.String(), Detail: fmt.Sprint("card ", card.old), Result: "removed"}); err != nil {
			return err
		}
	}
	return tx.DeleteSubscriptionsOf(heirless)
}

func (c succession) passOn(tx *store.Tx, s *state) error {
	old, err := tx.Holding(c.old)
	if err != nil {
		return err
	}
	heir, err := tx.Holding(c.heir)
	if err != nil {
		return err
	}
	for _, p := range s.packages {
		heir.Set(p.ID, old.Has(p.ID) && c.heir != 0)
		old.Set(p.ID, false)
	}
	return nil
}
