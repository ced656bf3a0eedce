package cardset

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func TestAgainstAList(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 200 {
		var set, other Set[uint32]
		in := make([]bool, 1+random.IntN(300))
		for range random.IntN(900) {
			n, add := random.Uint32N(uint32(len(in))), random.IntN(4) > 0
			if add && set.Add(n) == in[n] || !add && set.Remove(n) != in[n] {
				t.Fatalf("the change to %d was misreported", n)
			}
			in[n] = add
			other.Add(n / 3)
		}
		var count, runs int
		var without []uint32
		for n, member := range in {
			if !member {
				continue
			}
			count++
			if n == 0 || !in[n-1] {
				runs++
			}
			if !other.Has(uint32(n)) {
				without = append(without, uint32(n))
			}
		}
		if got := slices.Collect(set.Without(other)); set.Count() != count || set.Runs() != runs || !slices.Equal(got, without) {
			t.Fatalf("%x: %d in %d runs, and %v; want %d, %d and %v", set, set.Count(), set.Runs(), got, count, runs, without)
		}
	}
}
