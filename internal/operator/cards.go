package operator

import (
	"context"
	"fmt"
	"slices"

	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/operator/parallel"
	"github.com/keyladder/keyladder/internal/operator/store"
	"github.com/keyladder/keyladder/klad"
)

// Issued counts new cards, those among them that took the place of another, and
// the chips that were passed over because they have one.
type Issued struct{ Cards, Replaced, Skipped int }

func (issued *Issued) result() string {
	return fmt.Sprintf("issued %d, replaced %d, skipped %d", issued.Cards, issued.Replaced, issued.Skipped)
}

// Issue gives each chip a new card and pairs it, for all the chips or none. A
// card that a chip had is shut out, and the new one inherits its subscriptions.
// The faults of chips are [store.Faults].
func (h *Headend) Issue(ctx context.Context, ids []klad.ChipID) (Issued, error) {
	return h.issueTo(ctx, ids, true)
}

// IssueNew is Issue for only those of the chips that have no valid card.
func (h *Headend) IssueNew(ctx context.Context, ids []klad.ChipID) (Issued, error) {
	return h.issueTo(ctx, ids, false)
}

func (h *Headend) issueTo(ctx context.Context, ids []klad.ChipID, replace bool) (issued Issued, err error) {
	entry := &Entry{Action: "card issue"}
	err = h.update(ctx, entry, func(tx *store.Tx, s *state) error {
		// Pairing is slow, so every chip is checked before any is paired.
		var distinct []klad.ChipID
		seen := map[klad.ChipID]bool{}
		err := h.eachKnownChip(tx, ids, func(_ int, chip store.Chip) error {
			switch {
			case seen[chip.ID]:
			case !replace && chip.Card >= s.firstValidCard():
				issued.Skipped++
			default:
				distinct = append(distinct, chip.ID)
			}
			seen[chip.ID] = true
			return mayHaveCard(chip)
		})
		if err != nil {
			return err
		}
		for page := range slices.Chunk(distinct, store.PageSize) {
			known, err := tx.Chips(page)
			if err != nil {
				return err
			}
			chips := make([]store.Chip, len(page))
			for i, id := range page {
				chips[i] = known[id]
			}
			if err := h.issue(tx, s, chips, &issued); err != nil {
				return err
			}
			h.Progress(int64(issued.Cards), int64(len(distinct)))
		}
		entry.Result = issued.result()
		return s.freshenNewest(tx, issued.Cards)
	})
	return issued, err
}

func mayHaveCard(chip store.Chip) error {
	switch chip.Standing {
	case store.Revoked:
		return refuse(ErrRevoked, "chip %s is revoked, and gets no card", chip.ID)
	case store.Unconfirmed:
		return refuse(ErrConflict, "the authority key that is now trusted has not certified chip %s; import its bundle first", chip.ID)
	}
	return nil
}

// IssueMissing issues a card to each certified chip that has no valid one, or
// only to those whose card was withdrawn. It commits page by page, so that after
// an interruption it goes on where it stopped.
func (h *Headend) IssueMissing(ctx context.Context, onlyWithdrawn bool) (issued Issued, err error) {
	var after *klad.ChipID
	for more := true; more; {
		var tally Issued
		entry := &Entry{Action: "card issue", Detail: "to chips without a card"}
		err := h.update(ctx, entry, func(tx *store.Tx, s *state) error {
			page, err := tx.ChipsAfter(after)
			if err != nil {
				return err
			}
			if more = len(page) == store.PageSize; more {
				after = new(page[len(page)-1].ID)
			}
			page = slices.DeleteFunc(page, func(chip store.Chip) bool {
				return chip.Standing != store.Certified || chip.Card >= s.firstValidCard() || onlyWithdrawn && chip.Card == 0
			})
			if len(page) == 0 {
				return errUndo
			}
			if err := h.issue(tx, s, page, &tally); err != nil {
				return err
			}
			entry.Result = tally.result()
			return s.freshenNewest(tx, issued.Cards+tally.Cards)
		})
		if err != nil {
			return issued, err
		}
		issued.Cards += tally.Cards
		issued.Replaced += tally.Replaced
		if after != nil {
			h.progressAt(*after)
		}
	}
	return issued, nil
}

// freshenNewest puts the cards that one command has issued into the lane for fresh cards.
func (s *state) freshenNewest(tx *store.Tx, count int) error {
	cards := make([]emm.CardNumber, min(count, MaxFreshAtOnce+1))
	for i := range cards {
		cards[i] = s.NextCard - 1 - emm.CardNumber(i)
	}
	return s.freshen(tx, cards)
}

// progressAt needs no count of the chips: their ids are hashes, so they are evenly spread.
func (h *Headend) progressAt(chip klad.ChipID) { h.Progress(int64(chip[0])<<8|int64(chip[1]), 1<<16) }

func (h *Headend) issue(tx *store.Tx, s *state, chips []store.Chip, issued *Issued) error {
	if int(s.NextCard)+len(chips) > int(emm.MaxCard)+1 {
		return fmt.Errorf("a head-end issues at most %d cards in its life; start a second one", emm.MaxCard)
	}
	var replaced []klad.ChipID
	var successions []succession
	for i, chip := range chips {
		entry := Entry{Action: "card issue", Chip: chip.ID.String(), Detail: fmt.Sprint("card ", s.NextCard), Result: string(Added)}
		if chip.Card != 0 {
			entry.Result = fmt.Sprint("replaced card ", chip.Card)
			replaced = append(replaced, chip.ID)
			successions = append(successions, succession{chip.ID, chip.Card, s.NextCard})
		}
		if err := tx.Log(entry); err != nil {
			return err
		}
		chips[i].Card = s.NextCard
		s.NextCard++
	}
	issued.Cards += len(chips)
	issued.Replaced += len(replaced)
	if h.DryRun {
		return nil
	}
	if err := tx.DeleteCards(replaced); err != nil {
		return err
	}
	if err := retireCards(tx, s, successions); err != nil {
		return err
	}
	return pair(tx, s, chips)
}

// pair runs Phase I with the newest sender. LK_B is kept only inside the EMM.
func pair(tx *store.Tx, s *state, chips []store.Chip) error {
	newest := s.newest()
	cards, err := parallel.Map(chips, func(chip store.Chip) (store.Card, error) {
		key, err := klad.ParseChipKey(chip.PublicKey)
		if err != nil || key.ID() != chip.ID {
			return store.Card{}, fmt.Errorf("the stored key of chip %s is damaged; restore the database from a backup, or revoke the chip", chip.ID)
		}
		pairing, err := newest.sender.Pair(key)
		if err != nil {
			return store.Card{}, err
		}
		section, err := s.generations[s.generationOf(chip.Card)].issuer.SealStrictPairing(chip.Card, newest.Number, pairing)
		return store.Card{Number: chip.Card, Chip: chip.ID, Pairing: section}, err
	})
	if err != nil {
		return err
	}
	return tx.PutCards(cards)
}

// eachCardHolder visits the chips that have a valid card, a page at a time.
func (h *Headend) eachCardHolder(tx *store.Tx, s *state, visit func([]store.Chip) error) error {
	return tx.EachChip(func(page []store.Chip) error {
		defer h.progressAt(page[len(page)-1].ID)
		return visit(slices.DeleteFunc(page, func(chip store.Chip) bool { return chip.Card < s.firstValidCard() }))
	})
}
