package operator

import (
	"context"
	"slices"

	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/operator/parallel"
	"github.com/keyladder/keyladder/internal/operator/store"
	"github.com/keyladder/keyladder/klad"
)

// Cards hands over the present card of each chip, as often as it is asked. Each has
// learned what the carousel would tell it: its pairings, and the keys of its packages.
func (h *Headend) Cards(ctx context.Context, ids []klad.ChipID, deliver func(*emm.Card) error) error {
	return h.view(ctx, func(tx *store.Tx, s *state) error {
		var chips []store.Chip
		err := h.eachKnownChip(tx, ids, func(_ int, chip store.Chip) error {
			if chip.Card < s.firstValidCard() {
				return noCard(chip.ID)
			}
			chips = append(chips, store.Chip{ID: chip.ID, Card: chip.Card})
			return nil
		})
		if err != nil {
			return err
		}
		t, err := newTutor(tx, s)
		if err != nil {
			return err
		}
		return t.deliver(chips, deliver, func(done int) { h.Progress(int64(done), int64(len(chips))) })
	})
}

// AllCards is Cards for every valid card.
func (h *Headend) AllCards(ctx context.Context, deliver func(*emm.Card) error) error {
	return h.view(ctx, func(tx *store.Tx, s *state) error {
		t, err := newTutor(tx, s)
		if err != nil {
			return err
		}
		return h.eachCardHolder(tx, s, func(chips []store.Chip) error { return t.deliver(chips, deliver, func(int) {}) })
	})
}

// A tutor makes cards that need not wait for the carousel.
type tutor struct {
	tx      *store.Tx
	keys    *Keys
	members []store.Members // of each package
}

func newTutor(tx *store.Tx, s *state) (t *tutor, err error) {
	t = &tutor{tx: tx}
	if t.keys, err = s.keys(tx); err != nil {
		return nil, err
	}
	for _, p := range t.keys.Packages {
		members, err := tx.Members(p.ID)
		if err != nil {
			return nil, err
		}
		t.members = append(t.members, members)
	}
	return t, nil
}

type pupil struct {
	store.Chip
	store.Pairings
}

func (t *tutor) deliver(chips []store.Chip, deliver func(*emm.Card) error, progress func(done int)) (err error) {
	const atOnce = 256
	done := 0
	for some := range slices.Chunk(chips, atOnce) {
		pupils := make([]pupil, len(some))
		for i, chip := range some {
			pupils[i].Chip = chip
			if pupils[i].Pairings, err = t.tx.Pairings(chip.Card); err != nil {
				return err
			}
		}
		cards, err := parallel.Map(pupils, t.teach)
		for i := 0; err == nil && i < len(cards); i++ {
			err = deliver(cards[i])
		}
		if err != nil {
			return err
		}
		done += len(cards)
		progress(done)
	}
	return nil
}

func (t *tutor) teach(p pupil) (*emm.Card, error) {
	issuer := t.keys.Generations[t.keys.GenerationOf(p.Card)].Issuer
	card, err := issuer.Issue(p.Card, p.ID)
	if err != nil {
		return nil, err
	}
	sections := [][]byte{p.Newest}
	if len(p.Previous) > 0 {
		sections = append(sections, p.Previous)
	}
	var alone emm.CardSet
	alone.Add(p.Card)
	for i, pkg := range t.keys.Packages {
		if !t.members[i].Has(p.Card) {
			continue
		}
		for _, r := range t.lessons(pkg) {
			sections = append(sections, issuer.SealPackageKey(t.keys.Newest().Sender, t.keys.Splits.ShareFor(r.Key, p.Card), &alone)...)
		}
	}
	for _, section := range sections {
		if _, err := card.Learn(section); err != nil {
			return nil, err
		}
	}
	return card, nil
}

// lessons returns the newest key that is on air, and any that wait for their slot.
func (t *tutor) lessons(p KeyedPackage) []store.Rotation {
	first := len(p.Rotations) - 1
	for first > 0 && p.Rotations[first].Due.After(t.tx.Now().Add(-Closing)) {
		first--
	}
	return p.Rotations[first:]
}
