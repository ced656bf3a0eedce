package emm

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/keyladder/keyladder/ecm"
	"github.com/keyladder/keyladder/internal/format/casection"
	"github.com/keyladder/keyladder/klad"
	"github.com/keyladder/keyladder/ts"
)

// span returns the first card number below a node, and the one after the last.
func span(n node) (from, to int) {
	levels := height - n.depth()
	return int(n)<<levels - 1<<height, int(n+1)<<levels - 1<<height
}

// randomSet draws members among the count cards from first on.
func randomSet(random *rand.Rand, first CardNumber, count int, share float64) (set *CardSet, in, out []CardNumber) {
	set = new(CardSet)
	for n := first; n < first+CardNumber(count); n++ {
		if random.Float64() < share {
			set.Add(n)
			in = append(in, n)
		} else {
			out = append(out, n)
		}
	}
	return set, in, out
}

func TestCoverIsExact(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for round := range 200 {
		count := 1 + random.IntN(400)
		first := CardNumber(1 + round%2*random.IntN(5000))
		if round%50 == 0 {
			first = MaxCard + 1 - CardNumber(count)
		}
		set, in, _ := randomSet(random, first, count, []float64{0, 0.05, 0.5, 0.97, 1}[round/2%5])
		var covered []CardNumber
		for _, s := range set.cover() {
			from, to := span(s.top())
			holeFrom, holeTo := span(s.hole())
			for n := from; n < to; n++ {
				inside := n < holeFrom || n >= holeTo
				if inside {
					covered = append(covered, CardNumber(n))
				}
				if _, member := s.fork(CardNumber(n).leaf()); member != inside {
					t.Fatalf("round %d: card %d is wrong about subset %#x", round, n, s)
				}
			}
		}
		if slices.Sort(covered); !slices.Equal(covered, in) {
			t.Fatalf("round %d: covered %v, want %v", round, covered, in)
		}
	}
}

func TestCoverTakesAtMostTwoSubsetsForEachCardLeftOut(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	set := CardSet{bits: slices.Repeat([]byte{0xFF}, 1<<height/8)}
	set.bits.Remove(0)
	for out := 1; out < 300; out++ {
		if out%37 == 1 {
			if got := len(set.cover()); got > 2*out-1 {
				t.Fatalf("%d subsets for %d leaves left out", got, out)
			}
		}
		set.bits.Remove(CardNumber(random.IntN(1 << height)))
	}
}

func TestShuttingOutOnePercentOfAMillion(t *testing.T) {
	set, in, out := randomSet(rand.New(rand.NewPCG(5, 6)), 1, 1_000_000, 0.99)
	issuer, key := NewIssuer(1, ecm.HeadendID{}, klad.NewSecret()), ecm.NewPackageKey(ecm.KeyID{})
	sections := issuer.SealPackageKey(klad.NewSender(klad.NewSecret()), key, set)
	size := len(ts.AppendSections(nil, 100, sections...))
	t.Logf("%d cards shut out by %d sections, %d bytes of packets", len(out), len(sections), size)
	if size > 500_000 {
		t.Errorf("%d bytes", size)
	}
	for n, want := range map[CardNumber]bool{in[0]: true, in[500_000]: true, in[len(in)-1]: true, out[5000]: false, 1_000_001: false} {
		card, _ := issuer.Issue(n, klad.ChipID{})
		opens := slices.ContainsFunc(sections, func(section []byte) bool {
			e, _ := Parse(section)
			got, _ := card.state().unwrap(n, &e)
			return got == key.Secret
		})
		if opens != want {
			t.Errorf("card %d gets the key: %v", n, opens)
		}
	}
}

// pool returns the key of every label that the cards can derive together, down
// to the leaves below a region, whether or not they should have it.
func pool(issuer *Issuer, cards []CardNumber, region node) map[[16]byte]bool {
	keys := map[[16]byte]bool{}
	var descend func(l label, levels int)
	descend = func(l label, levels int) {
		if key := l.step(2); !keys[key] {
			keys[key], keys[l] = true, true
			if levels > 0 {
				descend(l.step(0), levels-1)
				descend(l.step(1), levels-1)
			}
		}
	}
	for _, n := range cards {
		card, _ := issuer.Issue(n, klad.ChipID{})
		keys[card.state().key] = true
		// Every subset that covers cards of the region has its top within it.
		for top := region.depth(); top < height; top++ {
			for depth := top + 1; depth <= height; depth++ {
				descend(*card.state().labels.at(top, depth), height-depth)
			}
		}
		for _, l := range &card.state().labels {
			descend(l, 0)
		}
	}
	return keys
}

func TestShutOutCardsGainNothingByPoolingTheirLabels(t *testing.T) {
	random := rand.New(rand.NewPCG(7, 8))
	sender := klad.NewSender(klad.NewSecret())
	for round := range 20 {
		const cards = 32
		first := CardNumber(cards * (1 + random.IntN(1000)))
		set, in, out := randomSet(random, first, cards, []float64{0.3, 0.6, 0.9}[round%3])
		issuer, key := NewIssuer(1, ecm.HeadendID{}, klad.NewSecret()), ecm.NewPackageKey(ecm.KeyID{})
		sections := issuer.SealPackageKey(sender, key, set)
		getsKey := func(cards []CardNumber) bool {
			for candidate := range pool(issuer, cards, first.leaf().ancestor(height-6)) {
				for _, section := range sections {
					e, _ := Parse(section)
					for entry := range slices.Chunk(e.entries, entrySize) {
						if casection.Unwrap(candidate, [16]byte(entry[4:])) == key.Secret {
							return true
						}
					}
				}
			}
			return false
		}
		// The neighbours stand for cards that are issued later.
		if getsKey(append(out, first-1, first+cards)) {
			t.Fatalf("round %d: the cards %v got the key together", round, out)
		}
		if n := in[random.IntN(len(in))]; !getsKey([]CardNumber{n}) {
			t.Fatalf("round %d: the attack fails even with entitled card %d", round, n)
		}
	}
}

func BenchmarkShutOutOnePercent(b *testing.B) {
	set, _, _ := randomSet(rand.New(rand.NewPCG(5, 6)), 1, 1_000_000, 0.99)
	issuer, sender := NewIssuer(1, ecm.HeadendID{}, klad.NewSecret()), klad.NewSender(klad.NewSecret())
	for b.Loop() {
		issuer.SealPackageKey(sender, ecm.NewPackageKey(ecm.KeyID{}), set)
	}
}
