package scoring_test

import (
	"encoding/json"
	"math"
	"testing"

	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/operator/trace/scoring"
	"github.com/keyladder/keyladder/internal/operator/variant"
	"github.com/keyladder/keyladder/internal/testkit/piratetest"
	"github.com/keyladder/keyladder/klad"
)

func TestColludersAmongAMillionAreFoundUnderEveryStrategy(t *testing.T) {
	for name, strategy := range piratetest.Strategies {
		for colluders, most := range map[int]int{1: 250, 2: 900, 3: 2500} {
			if result := piratetest.Simulate(1_000_000, colluders, strategy, 1); result.Innocent > 0 || result.Rounds > most {
				t.Errorf("%s, %d colluders: %+v", name, colluders, result)
			}
		}
	}
}

// The pirate here hands out the rarer variant, which gives innocent cards their largest steps.
func TestInnocentScoresKeepToTheBound(t *testing.T) {
	const odds = 10
	passed, cards := 0, 0
	for trial := range byte(60) {
		dealer, search := variant.NewDealer(klad.Secret{trial}), scoring.Begin(31)
		high := map[emm.CardRange]bool{}
		for index := range uint32(150) {
			round := variant.RoundOf(1, index)
			search.Observe(dealer, variant.Leak{Round: round, Variant: int(1.5 - dealer.Deal(round).Bias)})
			for _, g := range search.Groups[:32] {
				high[g.Cards] = high[g.Cards] || g.Score.Total() >= math.Log(odds)
			}
		}
		for _, isHigh := range high {
			if cards++; isHigh {
				passed++
			}
		}
	}
	if passed == 0 || passed > cards/odds {
		t.Errorf("%d of %d innocent cards passed odds of %d", passed, cards, odds)
	}
}

func TestGroupsCoverEveryNumberOnce(t *testing.T) {
	for _, last := range []emm.CardNumber{1, 31, 32, 1000, 1 << 23, emm.MaxCard} {
		search, next := scoring.Begin(last), emm.CardNumber(0)
		for _, cards := range search.Ranges() {
			if cards.First != next {
				t.Fatalf("with %d cards, a group starts at %d", last, cards.First)
			}
			next = cards.Last + 1
		}
		if next != emm.MaxCard+1 {
			t.Errorf("with %d cards, the groups end at %d", last, next)
		}
	}
}

func TestLateRoundScoresOnlyTheGroupsThatWereOnAir(t *testing.T) {
	dealer, search := variant.NewDealer(klad.Secret{1}), scoring.Begin(1000)
	guilty := search.Groups[7].Cards
	leak := func(index uint32) variant.Leak {
		round := variant.RoundOf(1, index)
		return variant.Leak{Round: round, Variant: dealer.Deal(round).VariantOf(guilty)}
	}
	rounds := uint32(0)
	for ; search.Layout == 1; rounds++ {
		search.Observe(dealer, leak(rounds))
	}
	search.Observe(dealer, leak(rounds))
	if old, part := search.Groups[0], search.Groups[7]; old.Rounds != int(rounds)+1 || part.Rounds != 0 || part.Score != (scoring.Score{}) || part.Cards.First != guilty.First {
		t.Errorf("%+v, %+v", old, part)
	}
	if _, err := json.Marshal(search); err != nil || len(search.Leads) != 1 || search.Leads[0].Cards != guilty {
		t.Errorf("%v, %+v", err, search.Leads)
	}
}
