package halving

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/operator/split"
	"github.com/keyladder/keyladder/internal/operator/store"
)

func everybody(n int) (members store.Members) {
	for card := range emm.CardNumber(n) {
		members.Add(card + 1)
	}
	return members
}

// hunt returns the rounds that it took to accuse all traitors. choose picks the
// one who leaks, and stir changes the members between the broadcast and the observation.
func hunt(t *testing.T, members *store.Members, traitors []emm.CardNumber, choose func(round int, free []emm.CardNumber, s Search) emm.CardNumber, stir func()) (rounds int) {
	t.Helper()
	s, free := Begin(*members), slices.Clone(traitors)
	for ; len(free) > 0; rounds++ {
		if rounds > 10_000 {
			t.Fatalf("%d traitors are never found", len(free))
		}
		share := s.Split().ShareOf(choose(rounds, free, s))
		stir()
		if guilty, found := s.Observe(share, *members); found {
			i := slices.Index(free, guilty)
			if i < 0 {
				t.Fatalf("card %d is accused, and the traitors are %v", guilty, free)
			}
			if !s.IsOfAccused(s.Split().ShareOf(guilty)) {
				t.Fatal("an accused card is still in the search")
			}
			free = slices.Delete(free, i, i+1)
		}
	}
	return rounds
}

func inTurn(round int, free []emm.CardNumber, _ Search) emm.CardNumber { return free[round%len(free)] }

// hiding leaks from the largest set, which tells the operator least.
func hiding(_ int, free []emm.CardNumber, s Search) emm.CardNumber {
	sets := append(split.Split{s.others()}, s.Split()...)
	size := func(card emm.CardNumber) (n int) {
		for _, span := range sets[s.Split().ShareOf(card)] {
			n += int(span.Last-span.First) + 1
		}
		return n
	}
	return slices.MaxFunc(free, func(a, b emm.CardNumber) int { return size(a) - size(b) })
}

func TestOneAmongAMillion(t *testing.T) {
	members := everybody(1_000_000)
	if suspects, left := Begin(members).Outlook(members); suspects != 1_000_000 || left != 20 {
		t.Errorf("the outlook is %d suspects and %d rounds", suspects, left)
	}
	for _, traitor := range []emm.CardNumber{1, 777_777} {
		if rounds := hunt(t, &members, []emm.CardNumber{traitor}, inTurn, func() {}); rounds > 20 {
			t.Errorf("card %d took %d rounds", traitor, rounds)
		}
	}
}

func TestColludersAmongCardsThatComeAndGo(t *testing.T) {
	const cards, roundsEach = 2000, 12
	for seed := range uint64(120) {
		random, members := rand.New(rand.NewPCG(seed, 0)), everybody(cards)
		var traitors []emm.CardNumber
		for _, i := range random.Perm(cards)[:1+seed%6] {
			traitors = append(traitors, emm.CardNumber(i+1))
		}
		strategy := inTurn
		if seed%4 >= 2 {
			strategy = hiding
		}
		if rounds := hunt(t, &members, traitors, strategy, func() {}); rounds > roundsEach*len(traitors) {
			t.Errorf("seed %d: %d traitors took %d rounds", seed, len(traitors), rounds)
		}
		hunt(t, &members, traitors, strategy, func() {
			for range 100 {
				if card := emm.CardNumber(1 + random.IntN(cards+50)); !slices.Contains(traitors, card) && !members.Remove(card) {
					members.Add(card)
				}
			}
		})
	}
}

func TestATraitorWhoLeavesFramesNobody(t *testing.T) {
	members := everybody(4)
	s := Begin(members)
	share := s.Split().ShareOf(1)
	members.Remove(1)
	if guilty, found := s.Observe(share, members); found {
		t.Errorf("card %d is accused of what card 1 leaked", guilty)
	}
}

func TestThePairsAreBounded(t *testing.T) {
	members := everybody(1 << 12)
	s := Begin(members)
	for range 3 * MaxPairs {
		for range 6 {
			s.Observe(2*len(s.Pairs), members)
		}
		s.Observe(0, members)
		s.Observe(2*len(s.Pairs), members)
	}
	if len(s.Pairs) != MaxPairs {
		t.Errorf("there are %d pairs", len(s.Pairs))
	}
}
