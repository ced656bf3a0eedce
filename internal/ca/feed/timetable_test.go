package feed_test

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/keyladder/keyladder/ecm"
	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/internal/operator/store"
	"github.com/keyladder/keyladder/klad"
)

func TestCancellationsAreGathered(t *testing.T) {
	t.Parallel()
	const gather = 8 * time.Second
	w := newWorld(t, t.TempDir())
	stays, customer := w.newViewer(klad.X25519, "all"), w.newViewer(klad.X25519)
	w.ok(w.SetPace(w.Context(), func(pace *store.Pace) { pace.Gather = gather }))
	stations := []*station{w.newStation(0, nil, stays, customer), w.newStation(50_000, nil)}
	seen := []map[ecm.KeyID]bool{{}, {}}
	for i := range 200 {
		if i%10 == 0 && i < 150 {
			must(w.Entitle(w.Context(), []operator.Entitlement{{Chip: customer.id(), Package: "all"}}))
			w.cancel(customer)
		}
		for n, s := range stations {
			w.ok(s.Step(w.Context()))
			for _, id := range must(ecm.Parse(s.ECM)).Keys {
				seen[n][id] = true
			}
		}
		if w.Clock.Advance(step); stays.failure != nil || stays.open(t, stations[1].ECM, stations[1].Periods[0]) != nil {
			t.Fatalf("at %v the viewer of one scrambler cannot open both ECMs", stations[0].Now)
		}
	}
	// The first key, one at once, and one for each interval.
	if len(seen[0]) != 4 || len(seen[1]) != 4 {
		t.Errorf("15 cancellations in 15 s gave the keys %v and %v", seen[0], seen[1])
	}
}

// The wall clock stands still, as it nearly does while a file is scrambled.
func TestFilesGoByStreamTime(t *testing.T) {
	t.Parallel()
	const gather = 20 * time.Second
	w, stays, leaver := newLargeWorld(t, t.TempDir())
	w.ok(w.SetPace(w.Context(), func(pace *store.Pace) { pace.Gather = gather }))
	must(w.Rotate(w.Context(), "all"))
	w.ok(w.newStation(0, nil, stays, leaver).runFor(5*time.Second, stays, leaver))
	w.cancel(leaver)
	s := w.newStation(0, nil, stays, leaver)
	for leaver.failure == nil && s.Now < 2*gather {
		if w.ok(s.Step(w.Context())); stays.failure != nil {
			t.Fatalf("at %v: %v", s.Now, stays.failure)
		}
	}
	if s.Now < gather-5*time.Second || s.Now > gather+time.Second {
		t.Errorf("the card was shut out after %v", s.Now)
	}
	if other := w.newStation(0, nil); !slices.Contains(other.epochs(), 3) {
		t.Errorf("another scrambler has the epochs %v, without the one that went on air early", other.epochs())
	}
}

func TestSmallHeadendShutsOutFromTheFirstPacket(t *testing.T) {
	t.Parallel()
	w := newWorld(t, t.TempDir())
	stays, leaver := w.newViewer(klad.X25519, "all"), w.newViewer(klad.X25519, "all")
	w.ok(w.newStation(0, nil, stays, leaver).runFor(time.Second, stays, leaver))
	w.ok(w.SetPace(w.Context(), func(pace *store.Pace) { pace.Gather = time.Hour }))
	w.ok(w.Rekey(w.Context()))
	w.cancel(leaver)
	s := w.newStation(0, nil, stays, leaver)
	if s.wantOnAir(1, 3); stays.failure != nil || leaver.failure == nil {
		t.Errorf("from the opening alone, the paying card says %v and the cancelled one %v", stays.failure, leaver.failure)
	}
}

func TestCardIsHandedOverWithItsKeys(t *testing.T) {
	t.Parallel()
	w, stays, leaver := newLargeWorld(t, t.TempDir())
	w.ok(w.Rekey(w.Context()))
	w.cancel(leaver)
	s := w.newStation(0, nil)
	w.ok(w.Cards(w.Context(), []klad.ChipID{stays.id(), leaver.id()}, func(card *emm.Card) error {
		v, pays := &viewer{chip: stays.chip, card: card}, card.Info().Chip == stays.id()
		if _, err := card.Learn(s.aired[0]); err != nil { // the set of two senders
			return err
		}
		if err := v.open(t, s.ECM, s.Periods[0]); pays && err != nil || !pays && !errors.Is(err, emm.ErrNotEntitled) {
			t.Errorf("card %d: %v", card.Info().Number, err)
		}
		return nil
	}))
}
