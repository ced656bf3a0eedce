package feed_test

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/ca/feed"
	"github.com/keyladder/keyladder/internal/operator/authority"
	"github.com/keyladder/keyladder/internal/operator/parallel"
	"github.com/keyladder/keyladder/internal/operator/store"
	"github.com/keyladder/keyladder/klad"
	"github.com/keyladder/keyladder/ts"
)

func TestSmallCarouselTurnsTwiceASecond(t *testing.T) {
	w := newWorld(t, t.TempDir())
	v := w.newViewer(klad.X25519, "all")
	w.newViewer(klad.X25519)
	s := w.newStation(0, nil, v)
	opening := slices.Clone(s.aired)
	s.play(emmDelay+5*time.Second, v)
	if want := slices.Repeat(opening, 1+10); len(opening) != 4 || !reflect.DeepEqual(s.aired, want) {
		t.Errorf("an opening of %d sections, then %d in five seconds", len(opening), len(s.aired)-len(opening))
	}
}

func TestLargeCarousel(t *testing.T) {
	const crowd, bitrate = store.PageSize + 100, 4_000_000
	w := newWorld(t, t.TempDir())
	oldest := w.newViewer(klad.X25519, "all")
	w.Clock.Advance(48 * time.Hour)
	keys := must(parallel.Map(make([]struct{}, crowd), func(struct{}) (klad.ChipKey, error) {
		return must(klad.NewChip(klad.X25519, klad.NewSecret())).Key(), nil
	}))
	must(w.Authority.Certify(t.Context(), authority.Keys(keys)))
	w.importBundle()
	if first, again := must(w.IssueMissing(t.Context(), false)), must(w.IssueMissing(t.Context(), false)); first.Cards != crowd || again.Cards != 0 {
		t.Fatalf("issued %+v and then %+v", first, again)
	}
	s := w.newStation(bitrate, nil, oldest)
	if oldest.failure == nil {
		t.Fatal("the opening is not capped")
	}
	for _, limit := range []int{0, 1, 7, 320} {
		if got := len(s.Feed.Opening(limit)) / ts.PacketSize; got > limit || got < limit*9/10 {
			t.Errorf("an opening of %d packets, with room for %d", got, limit)
		}
	}
	s.play(step)
	recent := s.join(w.newViewer(klad.X25519, "all"))
	if s.play(emmDelay + step); recent.failure != nil || oldest.failure == nil {
		t.Errorf("the recent card (%v) did not go ahead of the oldest (%v)", recent.failure, oldest.failure)
	}
	s.play(2 * time.Second)
	paired := map[emm.CardNumber]bool{}
	for _, section := range s.aired {
		paired[must(emm.Parse(section)).Card] = true
	}
	if delete(paired, 0); len(paired) != crowd+2 {
		t.Errorf("a turn paired %d of %d cards", len(paired), crowd+2)
	}

	// While the pairings go round, a card that has only the new one can watch, and so can one that has only the old.
	w.ok(w.Rekey(t.Context()))
	newcomer := s.join(w.newViewer(klad.X25519, "all"))
	if restarted := w.newStation(feed.DefaultEMMBitrate, nil); len(restarted.Feed.State().Senders) != 2 {
		t.Error("a scrambler that restarts drops the old sender")
	}
	s.play(4*time.Second, oldest, recent)
	s.play(step, oldest, recent, newcomer)
	s.wantOnAir(2, 2)
	s.play(5*time.Second, oldest, recent, newcomer)
	s.wantOnAir(1, 2)
}

func TestFeedFollowsByItself(t *testing.T) {
	w := newWorld(t, t.TempDir())
	w.newViewer(klad.X25519, "all")
	own := must(feed.Open(t.Context(), w.Location, feed.Options{KeyFile: w.KeyFile()}))
	defer own.Close()
	before := own.State()
	w.ok(w.Rekey(t.Context()))
	for now, deadline := time.Duration(0), time.Now().Add(time.Minute); ; now += step {
		own.Next(now)
		if state := own.State(); state.Revision != before.Revision && len(state.Senders) == 1 && state.Senders[0] != before.Senders[0] {
			return
		}
		if time.Sleep(time.Millisecond); time.Now().After(deadline) {
			t.Fatal("the feed never moved to the new keys")
		}
	}
}

func TestNobodyTakesTheEMMs(t *testing.T) {
	w := newWorld(t, t.TempDir())
	s := w.newStation(0, nil, w.newViewer(klad.X25519, "all"))
	stalls := func() bool {
		s.Feed.Sync(t.Context())
		w.Clock.Advance(time.Minute)
		return strings.Contains(fmt.Sprint(s.Feed.Health().Faults()), "no EMMs are going out")
	}
	idle := stalls()
	must(w.Rotate(t.Context(), "all"))
	s.play(step)
	if playing, stalled := s.Feed.Health().Stalled, stalls(); idle || playing || !stalled {
		t.Errorf("stalled when idle: %v, when playing: %v, when stopped: %v", idle, playing, stalled)
	}
}
