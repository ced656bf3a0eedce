package feed_test

import (
	"errors"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/internal/operator/store"
	"github.com/keyladder/keyladder/internal/testkit/pgtest"
	"github.com/keyladder/keyladder/klad"
)

// newLargeWorld is too large for an opening. Its first viewers' pairings come last in a turn.
func newLargeWorld(t *testing.T, location string) (w *world, stays, leaver *viewer) {
	w = newWorld(t, location)
	stays, leaver = w.newViewer(klad.X25519, "all"), w.newViewer(klad.X25519, "all")
	w.ok(w.AddCrowd(w.Context(), store.PageSize+1000, 0.3, rand.New(rand.NewPCG(1, 2))))
	must(w.Refresh(w.Context(), []klad.ChipID{stays.id(), leaver.id()}))
	w.ok(w.newStation(0, nil, stays, leaver).runFor(4 * time.Second))
	w.Clock.Advance(48 * time.Hour)
	if stays.failure != nil || leaver.failure != nil {
		t.Fatal(stays.failure, leaver.failure)
	}
	return w, stays, leaver
}

func (s *station) runFor(d time.Duration, steady ...*viewer) error {
	s.Helper()
	s.play(d, steady...)
	return s.Feed.Close()
}

func (w *world) cancel(v *viewer) {
	must(w.Unentitle(w.Context(), []operator.Entitlement{{Chip: v.id(), Package: "all"}}))
}

func TestRestartAfterAnyNumberOfRotations(t *testing.T) {
	t.Parallel()
	w, stays, leaver := newLargeWorld(t, t.TempDir())
	w.cancel(leaver)
	for range operator.KeptKeys + 3 {
		w.Clock.Advance(time.Hour)
		must(w.Rotate(w.Context(), "all"))
	}
	w.ok(w.newStation(0, nil, stays, leaver).runFor(8*time.Second, stays))
	if !errors.Is(leaver.failure, emm.ErrNotEntitled) {
		t.Errorf("the cancelled card: %v", leaver.failure)
	}
	if w.newStation(0, nil, stays, leaver); leaver.failure == nil || stays.failure != nil {
		t.Errorf("in the next run the cancelled card says %v, and the paying one %v", leaver.failure, stays.failure)
	}
}

// Neither scrambler has a name, and one goes on while the other is down.
func TestEachScramblerComesBackToItsOwnViewers(t *testing.T) {
	t.Parallel()
	w, stays, leaver := newLargeWorld(t, t.TempDir())
	first, second := w.newStation(0, nil, stays), w.newStation(0, nil, leaver)
	for range 3 {
		first.play(1500*time.Millisecond, stays)
		second.play(1500 * time.Millisecond)
	}
	w.cancel(leaver)
	if second.play(10 * time.Second); leaver.failure == nil {
		t.Error("a scrambler that is down holds up a cancellation on the other")
	}
	w.newStation(0, nil, stays).play(10*time.Second, stays)
}

func TestSenderRetiresByAiringAndNotByTheClock(t *testing.T) {
	t.Parallel()
	w, stays, _ := newLargeWorld(t, t.TempDir())
	w.ok(w.Rekey(w.Context()))
	// No run is long enough for a turn of the pairings.
	const bitrate, run = 2_000_000, 3 * time.Second
	for runs := 0; ; runs++ {
		w.Clock.Advance(30 * 24 * time.Hour)
		s := w.newStation(bitrate, nil, stays)
		if len(s.Feed.State().Senders) == 1 {
			if s.play(run, stays); runs < 4 {
				t.Errorf("the old sender left after %d runs", runs)
			}
			return
		}
		if w.ok(s.runFor(run, stays)); runs > 15 {
			t.Fatal("the restarts keep the re-key from ending")
		}
	}
}

func TestEmergencyRekeyHurriesThePairings(t *testing.T) {
	t.Parallel()
	w, stays, _ := newLargeWorld(t, t.TempDir())
	var foretold time.Duration
	w.Emergency, w.Foresee = true, func(f operator.Forecast) { foretold = f.Blackout.Duration() }
	w.ok(w.Rekey(w.Context()))
	s := w.newStation(0, nil, stays)
	if s.play(foretold / 2); stays.failure == nil {
		t.Errorf("the old sender is still in use, or %v is far too long", foretold)
	}
	if s.play(foretold*6/10 + emmDelay); stays.failure != nil {
		t.Errorf("still dark well after the %v that were foretold: %v", foretold, stays.failure)
	}
}

func TestScramblerThatMayOnlyRead(t *testing.T) {
	t.Parallel()
	w, stays, leaver := newLargeWorld(t, pgtest.New(t).URL(t))
	w.ok(w.Change(w.Context(), &operator.Entry{Action: "forget the first run"}, (*store.Tx).DeleteAirings))
	w.readOnly = w.Location + "&default_transaction_read_only=on"
	w.cancel(leaver)
	// With no report at all, it names every key that the head-end has kept.
	w.ok(w.newStation(0, nil, stays, leaver).runFor(8*time.Second, stays))
	for range operator.KeptKeys + 1 {
		w.Clock.Advance(time.Hour)
		must(w.Rotate(w.Context(), "all"))
	}
	s := w.newStation(0, nil, stays, leaver)
	if leaver.failure == nil || stays.failure != nil {
		t.Errorf("at the next start the cancelled card says %v, and the paying one %v", leaver.failure, stays.failure)
	}
	s.play(8*time.Second, stays)
	s.wantOnAir(1, operator.KeptKeys+3)
	if reports := must(w.Outlook(w.Context())).Scramblers; len(reports) > 0 || strings.Contains(s.messages.String(), "WARN") {
		t.Errorf("it wrote %v, or warned: %s", reports, &s.messages)
	}
}
