package feed_test

import (
	"errors"
	"testing"
	"time"

	"github.com/keyladder/keyladder/ecm"
	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/klad"
)

// An opened card gives away r and every package key that it has had.
func TestCancelledCardCannotBeFed(t *testing.T) {
	w := newWorld(t, t.TempDir())
	paying, cancelled := w.newViewer(klad.X25519, "all"), w.newViewer(klad.X25519, "all")
	s := w.newStation(200_000, []uint16{1}, paying, cancelled)
	s.play(time.Second, paying, cancelled)
	leaked := []ecm.PackageKey{w.readKeys().Packages[0].Rotations[0].Key}
	check := func() {
		t.Helper()
		s.play(15*time.Second, paying)
		if !errors.Is(cancelled.failure, emm.ErrNotEntitled) {
			t.Fatalf("the cancelled card says %v", cancelled.failure)
		}
		periods := s.Periods
		forged := must(ecm.Seal(must(ecm.Parse(s.ECM)).Header, ecm.Seeds{periods[0].Seed, periods[1].Seed}, leaked))
		if err := cancelled.open(t, forged, periods[0]); !errors.Is(err, ecm.ErrUnsigned) {
			t.Errorf("a forged ECM gave %v", err)
		}
	}
	must(w.Unentitle(w.Context(), []operator.Entitlement{{Chip: cancelled.id(), Package: "all"}}))
	check()
	w.ok(w.Rekey(w.Context()))
	check()
	if n := must(ecm.Parse(s.ECM)).Signatures(); n != 1 {
		t.Errorf("%d signatures after the re-key", n)
	}
}
