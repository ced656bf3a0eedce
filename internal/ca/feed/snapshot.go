package feed

import (
	"slices"

	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/internal/operator/store"
)

// A snapshot is what a scrambler needs of a head-end at one moment. It never changes.
type snapshot struct {
	*operator.Keys
	members     map[uint16]membersAt
	newest      page              // of the pairings
	fresh       []store.FreshCard // newest first
	hasPrevious bool              // the store has the pairings that the last re-key replaced
}

type membersAt struct {
	store.Members
	revision int64
	keyBytes int
}

// loadSnapshot reads only what has changed since known, which may be nil.
func loadSnapshot(tx *store.Tx, keys *operator.Keys, known *snapshot) (s *snapshot, err error) {
	s = &snapshot{Keys: keys, members: map[uint16]membersAt{}}
	if known != nil && known.Newest().Number != keys.Newest().Number {
		known = nil // every pairing is new
	}
	if err := s.loadMembers(tx, known); err != nil {
		return nil, err
	}
	if s.hasPrevious, err = tx.HasPreviousPairings(); err != nil {
		return nil, err
	}
	// Cards come with NextCard, and go with that or with an import.
	if known != nil && known.NextCard == s.NextCard && known.ListNumber == s.ListNumber {
		s.newest = known.newest
	} else if s.newest, err = readPage(tx, s.FirstValidCard(), s.NextCard); err != nil {
		return nil, err
	}
	return s, s.loadFresh(tx, known)
}

func (s *snapshot) loadMembers(tx *store.Tx, known *snapshot) error {
	for _, p := range s.Packages {
		if known != nil && known.members[p.ID].revision == p.Revision {
			s.members[p.ID] = known.members[p.ID]
			continue
		}
		members, err := tx.Members(p.ID)
		if err != nil {
			return err
		}
		s.members[p.ID] = membersAt{members, p.Revision, operator.KeyBytes(members)}
	}
	return nil
}

func (s *snapshot) loadFresh(tx *store.Tx, known *snapshot) (err error) {
	switch {
	case known == nil && tx.Upgraded():
		s.fresh, err = tx.FreshCards(0)
		return err
	case known == nil:
		return nil
	case tx.Upgraded():
		s.fresh, err = tx.FreshCards(known.Mark.Revision)
	default:
		s.fresh, err = s.inferFresh(tx, known)
	}
	again := map[emm.CardNumber]bool{}
	for _, card := range s.fresh {
		again[card.Number] = true
	}
	for _, card := range known.fresh {
		if !again[card.Number] && len(s.fresh) < store.PageSize {
			s.fresh = append(s.fresh, card)
		}
	}
	return err
}

// inferFresh finds the cards that were just issued or sold in a store of the first version, which does not list them.
func (s *snapshot) inferFresh(tx *store.Tx, known *snapshot) (fresh []store.FreshCard, err error) {
	var changed store.Members
	for card := known.NextCard; card < s.NextCard; card++ {
		changed.Add(card)
	}
	for id, members := range s.members {
		for card := range members.Without(known.members[id].Members) {
			changed.Add(card)
		}
	}
	if changed.Count() > operator.MaxFreshAtOnce {
		return nil, nil
	}
	for card := range changed.Without(nil) {
		pairings, err := tx.Pairings(card)
		if err != nil {
			return nil, err
		}
		if pairings.Newest != nil {
			fresh = append(fresh, store.FreshCard{Number: card, Since: tx.Now(), Revision: tx.Revision(), Pairings: pairings})
		}
	}
	slices.Reverse(fresh)
	return fresh, nil
}

// cards is the number of valid cards or, past a page, a bound on it.
func (s *snapshot) cards() int {
	if s.newest.continuesBelow == 0 {
		return len(s.newest.sections)
	}
	return int(s.NextCard - s.FirstValidCard())
}

// pairingBytes takes the newest cards to be like the rest.
func (s *snapshot) pairingBytes() int {
	return int(int64(size(s.newest.sections)) * int64(s.cards()) / int64(max(1, len(s.newest.sections))))
}

func readPage(tx *store.Tx, first, end emm.CardNumber) (page, error) {
	cards, err := tx.NewestCards(first, end)
	p := page{sections: make([][]byte, len(cards))}
	for i, card := range cards {
		p.sections[i] = card.Pairing
	}
	if len(cards) == store.PageSize {
		p.continuesBelow = cards[len(cards)-1].Number
	}
	return p, err
}
