package scoring

import (
	"math"
	"slices"

	"github.com/keyladder/keyladder/emm"
)

// What one traitor alone gains in a round, about, and for how many rounds that guess counts.
const loneGain, guessRounds = 0.27, 20

// A Lead is a group that has been split, and in which nobody has been found since.
type Lead struct {
	Cards emm.CardRange `json:"cards"`
	// The score and the rounds that it took to split it.
	Gain   float64 `json:"gain"`
	Rounds int     `json:"rounds"`
}

func holds(outer, inner emm.CardRange) bool {
	return outer.First <= inner.First && inner.Last <= outer.Last
}

func (s *Search) closeLeads(found emm.CardRange) {
	s.Leads = slices.DeleteFunc(s.Leads, func(lead Lead) bool { return holds(lead.Cards, found) })
}

func (s *Search) openLead(g Group) {
	s.closeLeads(g.Cards)
	s.Leads = append(s.Leads, Lead{g.Cards, g.Score.Total(), g.Rounds})
}

// RoundsLeft estimates how long it takes to follow all leads, at the pace that each has had.
func (s *Search) RoundsLeft() (rounds int) {
	for _, lead := range s.Leads {
		rounds = max(rounds, s.roundsFor(lead))
	}
	return rounds
}

func (s *Search) roundsFor(lead Lead) int {
	var best Group
	bestScore := math.Inf(-1)
	for _, g := range s.Groups {
		if holds(lead.Cards, g.Cards) && g.Score.Total() > bestScore {
			best, bestScore = g, g.Score.Total()
		}
	}
	bestScore = max(bestScore, 0)
	needed := s.Threshold(emm.CardRange{}) - bestScore
	for cards := size(best.Cards); cards > 1; cards >>= splitBits {
		needed += math.Log(splitOdds)
	}
	pace := (loneGain*guessRounds + lead.Gain + bestScore) / float64(guessRounds+lead.Rounds+best.Rounds)
	return max(int(needed/pace), 1)
}
