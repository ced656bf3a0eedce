// Package piratetest has the ways in which colluders choose the key that they hand out.
package piratetest

import (
	"math/rand/v2"
	"slices"

	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/operator/trace/scoring"
	"github.com/keyladder/keyladder/internal/operator/variant"
	"github.com/keyladder/keyladder/klad"
)

// A Strategy is given the variant that each of the pirate's cards holds, and returns the card that he uses.
type Strategy func(held []int, random *rand.Rand) int

// Strategies are the attacks of the literature, by name.
var Strategies = map[string]Strategy{
	"interleaving":       func(held []int, random *rand.Rand) int { return random.IntN(len(held)) },
	"majority":           func(held []int, random *rand.Rand) int { return holderOf(held, commonest(held, random)) },
	"minority":           func(held []int, random *rand.Rand) int { return holderOf(held, 1-commonest(held, random)) },
	"coin toss":          func(held []int, random *rand.Rand) int { return holderOf(held, random.IntN(2)) },
	"always 1":           func(held []int, _ *rand.Rand) int { return holderOf(held, 1) },
	"one card at a time": func([]int, *rand.Rand) int { return 0 },
}

// holderOf falls back on the variant that all cards have.
func holderOf(held []int, wanted int) int { return max(slices.Index(held, wanted), 0) }

func commonest(held []int, random *rand.Rand) int {
	lead := 0
	for _, variant := range held {
		lead += 2*variant - 1
	}
	switch {
	case lead > 0:
		return 1
	case lead < 0:
		return 0
	}
	return random.IntN(2)
}

// A Result is how a simulated trace went.
type Result struct {
	Rounds, Groups int
	Innocent       int // of the accused
}

// Simulate runs the real dealer and scores against colluders among some cards, until
// all are accused. An accused card leaves at once. The same seed gives the same result.
func Simulate(cards, colluders int, strategy Strategy, seed uint64) (result Result) {
	random := rand.New(rand.NewPCG(seed, uint64(colluders)))
	var secret klad.Secret
	for i := range secret {
		secret[i] = byte(random.Uint32())
	}
	var traitors []emm.CardNumber
	for len(traitors) < colluders {
		if card := emm.CardNumber(1 + random.IntN(cards)); !slices.Contains(traitors, card) {
			traitors = append(traitors, card)
		}
	}
	dealer, search := variant.NewDealer(secret), scoring.Begin(emm.CardNumber(cards))
	for ; len(traitors) > 0; result.Rounds++ {
		round := variant.RoundOf(search.Layout, uint32(search.InLayout))
		deal := dealer.Deal(round)
		var held []int
		for _, card := range traitors {
			i, _ := slices.BinarySearchFunc(search.Groups, card, func(g scoring.Group, card emm.CardNumber) int { return int(g.Cards.Last) - int(card) })
			held = append(held, deal.VariantOf(search.Groups[i].Cards))
		}
		for _, accused := range search.Observe(dealer, variant.Leak{Round: round, Variant: held[strategy(held, random)]}) {
			if i := slices.Index(traitors, accused.Cards.First); i >= 0 {
				traitors = slices.Delete(traitors, i, i+1)
			} else {
				result.Innocent++
			}
		}
	}
	result.Groups = len(search.Groups)
	return result
}
