// Package scoring finds the cards that leak the variants of a service, by a
// sequential log-likelihood test after Laarhoven.
//
// A key for each card in each round would not fit a broadcast, so cards are
// scored in groups. A group that looks guilty is split, and its parts start from
// nothing. Only a single card is ever accused, on the rounds since it stood alone.
package scoring

import (
	"math"
	"math/bits"

	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/operator/variant"
)

const (
	// FalseAccusation bounds the chance that a search ever accuses any innocent card.
	FalseAccusation = 0.001

	splitBits = 5 // a group is split into 32
	// A group is split when it is this much more likely guilty than not. An error costs only bandwidth.
	splitOdds = 1000
	// staleLayout ends a layout before so many of its rounds are used up that new ones are rare.
	staleLayout = variant.RoundsInLayout / 4
)

// A Group is the cards of one subtree.
type Group struct {
	Cards   emm.CardRange `json:"cards"`
	Since   uint32        `json:"since"` // the first layout that has it
	Score   Score         `json:"score"`
	Rounds  int           `json:"rounds"`
	Matches int           `json:"matches"`
	Accused bool          `json:"accused,omitempty"` // it is scored no more
}

func size(cards emm.CardRange) int { return int(cards.Last-cards.First) + 1 }

// A Search is the state between two rounds.
type Search struct {
	Layout   uint32  `json:"layout"`
	InLayout int     `json:"rounds_in_layout"`
	Groups   []Group `json:"groups"` // in order
	// Budget is the number of cards among which FalseAccusation is shared.
	Budget int    `json:"budget"`
	Leads  []Lead `json:"leads"`
}

// Begin returns a search among the cards up to a number. Later cards have groups too.
func Begin(lastCard emm.CardNumber) Search {
	inUse := emm.CardRange{Last: 1<<max(bits.Len32(uint32(lastCard)), splitBits) - 1}
	s := Search{Layout: 1, Budget: size(inUse), Leads: []Lead{{Cards: inUse}}}
	s.Groups = s.parts(inUse)
	for first := inUse.Last + 1; first <= emm.MaxCard; first *= 2 {
		s.Groups = append(s.Groups, Group{Cards: emm.CardRange{First: first, Last: 2*first - 1}, Since: s.Layout})
	}
	return s
}

func (s *Search) parts(cards emm.CardRange) (parts []Group) {
	each := emm.CardNumber(max(size(cards)>>splitBits, 1))
	for first := cards.First; first <= cards.Last; first += each {
		parts = append(parts, Group{Cards: emm.CardRange{First: first, Last: first + each - 1}, Since: s.Layout})
	}
	return parts
}

// Ranges returns the cards of each group.
func (s *Search) Ranges() (ranges []emm.CardRange) {
	for _, g := range s.Groups {
		ranges = append(ranges, g.Cards)
	}
	return ranges
}

// Threshold is the score at which a group is split, or a card accused.
func (s *Search) Threshold(cards emm.CardRange) float64 {
	if size(cards) > 1 {
		return math.Log(splitOdds)
	}
	return math.Log(float64(s.Budget) / FalseAccusation)
}

// Bound is FalseAccusation, unless more cards have stood alone than there were at the start.
func (s *Search) Bound() float64 {
	alone := 0
	for _, g := range s.Groups {
		if size(g.Cards) == 1 {
			alone++
		}
	}
	return FalseAccusation * max(1, float64(alone)/float64(s.Budget))
}

// Observe scores a round, which may be of an earlier layout and must not have been
// observed before. It returns the cards that are accused by it. Layout may grow.
func (s *Search) Observe(dealer *variant.Dealer, leak variant.Leak) (accused []Group) {
	deal := dealer.Deal(leak.Round)
	match, mismatch := stepsFor(deal.Bias, leak.Variant)
	lowestThreshold := math.Log(splitOdds)
	var suspects []int
	for i := range s.Groups {
		g := &s.Groups[i]
		if g.Accused || g.Since > leak.Round.Layout() {
			continue
		}
		if g.Rounds++; deal.VariantOf(g.Cards) != leak.Variant {
			g.Score.add(&mismatch)
			continue
		}
		g.Matches++
		if g.Score.add(&match); g.Score.reaches(lowestThreshold) {
			suspects = append(suspects, i)
		}
	}
	s.InLayout++
	return s.judge(suspects)
}

// judge splits or accuses those of some groups that have reached their threshold.
func (s *Search) judge(suspects []int) (accused []Group) {
	toSplit := map[int]bool{}
	for _, i := range suspects {
		switch g := &s.Groups[i]; {
		case !g.Score.reaches(s.Threshold(g.Cards)):
		case size(g.Cards) == 1:
			g.Accused, accused = true, append(accused, *g)
			s.closeLeads(g.Cards)
		default:
			toSplit[i] = true
			s.openLead(*g)
		}
	}
	if len(toSplit) > 0 || s.InLayout >= staleLayout {
		s.nextLayout(toSplit)
	}
	return accused
}

func (s *Search) nextLayout(toSplit map[int]bool) {
	s.Layout, s.InLayout = s.Layout+1, 0
	var groups []Group
	for i, g := range s.Groups {
		if toSplit[i] {
			groups = append(groups, s.parts(g.Cards)...)
		} else {
			groups = append(groups, g)
		}
	}
	s.Groups = groups
}
