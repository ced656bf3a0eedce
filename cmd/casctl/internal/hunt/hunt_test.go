package hunt

import (
	"bytes"
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/keyladder/keyladder/cmd/casctl/internal/clip"
	"github.com/keyladder/keyladder/cmd/casctl/internal/site"
	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/internal/operator/trace"
	"github.com/keyladder/keyladder/internal/testkit/piratetest"
	"github.com/keyladder/keyladder/internal/testkit/testenv"
	"github.com/keyladder/keyladder/klad"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func begin(t *testing.T, cards, traitors int, stream []byte) (*Hunt, []string) {
	t.Parallel()
	h := must(New(t.Context(), t.TempDir(), cards, stream))
	t.Cleanup(func() { h.Close() })
	var guilty []string
	for _, chip := range must(h.Recruit(t.Context(), traitors)) {
		guilty = append(guilty, chip.String())
	}
	return h, slices.Sorted(slices.Values(guilty))
}

func wantAccused(t *testing.T, status trace.Status, guilty []string) {
	t.Helper()
	if got := slices.Sorted(slices.Values(status.Accused)); !slices.Equal(got, guilty) {
		t.Errorf("accused %v, and the traitors are %v", got, guilty)
	}
}

func TestTraitorsWhoTakeTurnsWithThePackageKey(t *testing.T) {
	h, guilty := begin(t, 2000, 2, testenv.Stream(t, "hd-service.ts"))
	turn := 0
	h.Choose = func(held []int) int {
		turn++
		return turn % len(held)
	}
	status := must(h.Package(t.Context()))
	if wantAccused(t, status, guilty); status.Rounds > 24 {
		t.Errorf("it took %d rounds", status.Rounds)
	}
}

// The deal cannot be seeded. By the bound, an innocent card is accused in under one of 5,000 such traces.
func TestColludersUnderEveryStrategy(t *testing.T) {
	for name, strategy := range piratetest.Strategies {
		t.Run(name, func(t *testing.T) {
			colluders := map[bool]int{true: 3, false: 2}[name == "majority" || name == "minority"]
			h, guilty := begin(t, 8, colluders, clip.TestCard)
			random := rand.New(rand.NewPCG(1, 1))
			h.Choose = func(held []int) int { return strategy(held, random) }
			h.Algorithm, h.Seeds = klad.CISSA, name != "interleaving"
			wantAccused(t, must(h.Service(t.Context(), 1)), guilty)
		})
	}
}

func TestControlWordsOfABroadcastRecording(t *testing.T) {
	h, guilty := begin(t, 7, 1, bytes.Repeat(testenv.Stream(t, "hd-service.ts"), 8))
	h.Algorithm = klad.CSA48
	wantAccused(t, must(h.Service(t.Context(), 0x0101)), guilty)
}

// refuses checks that a key changes nothing.
func (h *Hunt) refuses(t *testing.T, key []byte, why error) {
	t.Helper()
	state := func(ctx context.Context) (int, int) {
		return must(trace.ReadStatus(ctx, h.observer.Headend)).Rounds, len(must(h.observer.Headend.Log(ctx, operator.LogFilter{}, 1000)).Entries)
	}
	rounds, entries := state(t.Context())
	if _, err := h.observer.Observe(t.Context(), key); !errors.Is(err, why) {
		t.Errorf("got %v, not %v", err, why)
	}
	if roundsNow, entriesNow := state(t.Context()); roundsNow != rounds || entriesNow != entries {
		t.Errorf("a key that is refused with %q has changed the trace or the log", why)
	}
}

func mistyped(key []byte) []byte { return append([]byte{key[0] ^ 1}, key[1:]...) }

func TestUselessPackageKeysChangeNothing(t *testing.T) {
	h, _ := begin(t, 8, 7, clip.TestCard)
	keys := func() (all [][]byte) {
		must(h.broadcast(t.Context()))
		for _, traitor := range h.traitors {
			all = append(all, traitor.packageKey)
		}
		slices.SortFunc(all, bytes.Compare)
		return slices.CompactFunc(all, bytes.Equal)
	}
	before := keys()[0]
	h.refuses(t, before, trace.ErrNotRunning)
	must(trace.StartPackage(t.Context(), h.observer.Headend, site.Package))
	h.refuses(t, before, trace.ErrStale)
	halves := keys()
	h.refuses(t, mistyped(halves[0]), trace.ErrUnknown)
	h.refuses(t, halves[0][:8], trace.ErrUnknown)
	must(h.observer.Observe(t.Context(), halves[0]))
	h.refuses(t, halves[0], trace.ErrRepeated)
	h.refuses(t, halves[1], trace.ErrStale)
}

func TestUselessWordsChangeNothing(t *testing.T) {
	h, _ := begin(t, 8, 7, clip.TestCard)
	must(trace.StartService(t.Context(), h.observer.Headend, 1))
	r := must(h.broadcast(t.Context()))
	h.refuses(t, h.traitors[0].packageKey, trace.ErrUnknown)
	rounds, loots := h.traitors[0].plunder(r)
	first := loots[rounds[0]]
	var othersWords [][]byte
	for _, other := range h.traitors {
		_, loots := other.plunder(r)
		othersWords = append(othersWords, loots[rounds[0]].controlWord)
	}
	h.refuses(t, mistyped(first.controlWord), trace.ErrUnknown)

	// A word still counts when the sender key that is in it has long gone.
	for range 2 {
		if err := h.observer.Headend.Rekey(t.Context()); err != nil {
			t.Fatal(err)
		}
		must(h.broadcast(t.Context()))
	}
	must(h.observer.Observe(t.Context(), first.controlWord))
	h.refuses(t, first.seed, trace.ErrRepeated)
	for _, word := range othersWords {
		h.refuses(t, word, trace.ErrRepeated)
	}

	if err := trace.Stop(t.Context(), h.observer.Headend); err != nil {
		t.Fatal(err)
	}
	must(trace.StartService(t.Context(), h.observer.Headend, 1))
	h.refuses(t, loots[rounds[1]].seed, trace.ErrUnknown)
}
