// Package halving is Fiat and Tassa's search for the cards that leak a key.
//
// Each set of suspects has a key of its own, and so have all other cards together.
// The set whose key leaks is halved into a pair of sets, and its former partner
// goes back among the others. So every pair holds a traitor, and c traitors among n
// cards are found in at most c(log₂ n + 1) rounds, whatever they do.
package halving

import (
	"cmp"
	"iter"
	"math"
	"math/bits"
	"slices"

	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/operator/split"
	"github.com/keyladder/keyladder/internal/operator/store"
)

// MaxPairs bounds the keys in an ECM. With more traitors than this at work at once,
// the pair that has been silent longest is given up.
const MaxPairs = 16

// A Pair is the two halves of a set whose key has leaked.
type Pair [2]split.Set

// A Search is the state between two rounds.
type Search struct {
	Pairs []Pair `json:"pairs"` // the one that leaked last comes last
	// Accused cards share a key, so that what they go on leaking leads to nobody else.
	Accused split.Set `json:"accused"`
}

// Begin returns a search among members, of which at least one is known to leak.
func Begin(members store.Members) (s Search) {
	s.narrow(s.others(), members)
	return s
}

// Split says who gets which key in this round. The set of the accused comes last.
func (s Search) Split() (sets split.Split) {
	for _, pair := range s.Pairs {
		sets = append(sets, pair[:]...)
	}
	if len(s.Accused) > 0 {
		sets = append(sets, s.Accused)
	}
	return sets
}

// IsOfAccused reports whether a share of this round is that of the accused cards.
func (s Search) IsOfAccused(share int) bool { return share == 2*len(s.Pairs)+1 }

// Observe ends the round in which a share, not that of the accused, has leaked.
// If no other card can have had that share, it returns the guilty one.
func (s *Search) Observe(share int, members store.Members) (guilty emm.CardNumber, found bool) {
	if share == 0 {
		s.narrow(s.others(), members)
		return 0, false
	}
	pair, half := (share-1)/2, (share-1)%2
	set := s.Pairs[pair][half]
	s.Pairs = slices.Delete(s.Pairs, pair, pair+1)
	if isOneCard(set) {
		s.Accused = inOrder(append(s.Accused, set[0]))
		return set[0].First, true
	}
	s.narrow(set, members)
	return 0, false
}

// isOneCard goes by the set's numbers and not by its members of the moment, since cards come and go.
func isOneCard(set split.Set) bool { return len(set) == 1 && set[0].First == set[0].Last }

// Alone returns the cards that have a key to themselves in this round.
func (s Search) Alone() (cards []emm.CardNumber) {
	for _, pair := range s.Pairs {
		for _, set := range pair {
			if isOneCard(set) {
				cards = append(cards, set[0].First)
			}
		}
	}
	return cards
}

// narrow opens a pair with the members of a set, if it has any left.
func (s *Search) narrow(set split.Set, members store.Members) {
	total := count(set, members)
	if total == 0 {
		return
	}
	var pair Pair
	seen := 0
	for _, span := range set {
		var taken [2]split.Span
		for card := range within(span, members) {
			part := &taken[2*seen/total]
			part.First, part.Last = cmp.Or(part.First, card), card
			seen++
		}
		for half, part := range taken {
			if part.First != 0 {
				pair[half] = append(pair[half], part)
			}
		}
	}
	s.Pairs = append(s.Pairs[max(len(s.Pairs)+1-MaxPairs, 0):], pair)
}

// others returns the numbers that are in no set. No card has the number 0.
func (s Search) others() (set split.Set) {
	next := emm.CardNumber(1)
	for _, span := range inOrder(slices.Concat(s.Split()...)) {
		if span.First > next {
			set = append(set, split.Span{First: next, Last: span.First - 1})
		}
		next = span.Last + 1
	}
	return append(set, split.Span{First: next, Last: math.MaxUint32})
}

// Outlook returns how many members are in the pairs, and the rounds that it
// takes to find the traitor in each.
func (s Search) Outlook(members store.Members) (suspects, roundsLeft int) {
	for _, pair := range s.Pairs {
		if size := count(slices.Concat(pair[:]...), members); size > 0 {
			suspects += size
			roundsLeft += max(bits.Len(uint(size-1)), 1)
		}
	}
	return suspects, roundsLeft
}

func inOrder(set split.Set) split.Set {
	slices.SortFunc(set, func(a, b split.Span) int { return cmp.Compare(a.First, b.First) })
	return set
}

func count(set split.Set, members store.Members) (n int) {
	for _, span := range set {
		for range within(span, members) {
			n++
		}
	}
	return n
}

func within(span split.Span, members store.Members) iter.Seq[emm.CardNumber] {
	return func(yield func(emm.CardNumber) bool) {
		for card := span.First; card <= span.Last && int(card/8) < len(members); card++ {
			if members.Has(card) && !yield(card) {
				return
			}
		}
	}
}
