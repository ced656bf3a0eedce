package feed_test

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/keyladder/keyladder/internal/operator/store"
)

// The timetable is that of 20,000 cards at the default bitrate, with a full lane of fresh cards.
func TestTimetableKeepsUpWithCancellations(t *testing.T) {
	t.Parallel()
	const packages = 10
	random := rand.New(rand.NewPCG(3, 4))
	w := newEmptyWorld(t, t.TempDir())
	w.ok(w.AddPackages(t.Context(), packages))
	w.ok(w.AddCrowd(t.Context(), 4000, 0.3, random))
	w.ok(w.SetPace(t.Context(), func(pace *store.Pace) { pace.EMMBitrate = 34_000 }))
	w.Clock.Advance(48 * time.Hour)
	for range 150 {
		w.Clock.Advance(time.Duration(random.ExpFloat64() * float64(4*time.Second)))
		must(w.ChangeCrowd(t.Context(), uint16(1+random.IntN(packages)), false, random))
		w.ok(w.Read(t.Context(), func(tx *store.Tx) error {
			var free time.Time
			for _, r := range must(tx.Timetable(tx.Now())) {
				if wait := r.End().Sub(r.Since); r.Due.Before(free) || wait+emmDelay+seedsGivenOut > darkWithin {
					t.Fatalf("%v has been aired after %v, in a slot that begins %v after the last", r.Key.ID, wait, r.Due.Sub(free))
				}
				free = r.End()
			}
			return nil
		}))
	}
}
