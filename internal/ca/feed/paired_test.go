package feed_test

import (
	"bytes"
	"log/slog"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/internal/testkit/airtest"
	"github.com/keyladder/keyladder/internal/testkit/pgtest"
)

// A member is the feed of one scrambler of a pair.
type member struct {
	*airtest.Station
	said bytes.Buffer
}

func (w *world) newMember(location, pair, name string) *member {
	m, options := new(member), w.FeedOptions(name, 0)
	options.Pair, options.Log = pair, slog.New(slog.NewTextHandler(&m.said, nil))
	m.Station = must(airtest.Start(w.Context(), location, options, airtest.Multiplex{Services: []uint16{1}, CryptoPeriod: time.Second, OpeningPackets: 256}))
	w.Cleanup(func() { m.Feed.Close() })
	return m
}

func (w *world) playMembers(d time.Duration, members ...*member) {
	for range d / airtest.Step {
		for _, m := range members {
			w.ok(m.Step(w.Context()))
		}
		w.Clock.Advance(airtest.Step)
	}
}

func (w *world) wantSenders(m *member, want ...int) []ca.Era {
	w.Helper()
	var counts []int
	for _, era := range m.Feed.Eras() {
		counts = append(counts, len(era.Senders))
	}
	if !slices.Equal(counts, want) || m.Feed.Health().Senders != want[len(want)-1] {
		w.Fatalf("the eras have %v senders, and %d are live; want %v", counts, m.Feed.Health().Senders, want)
	}
	return m.Feed.Eras()
}

func TestAPairRetiresASenderOnlyOnceOneOfItHasAiredTheNew(t *testing.T) {
	w := newWorld(t, t.TempDir())
	w.ok(w.AddPackages(t.Context(), 1))
	must(w.NewDecoders(t.Context(), 2))
	w.ok(w.Rekey(t.Context()))
	w.Clock.Advance(24 * time.Hour)

	a, other := w.newMember(w.Location, "one", "a"), w.newMember(w.Location, "two", "c")
	w.wantSenders(a, 1, 2)
	w.playMembers(8*time.Second, a)
	eras := w.wantSenders(a, 1, 2, 1)
	if eras[0].Secret == eras[1].Secret || eras[1].Secret != eras[2].Secret || slices.Equal(eras[0].Senders, eras[2].Senders) {
		t.Error("the secret and the sender do not change with the re-key")
	}
	if b := w.newMember(w.Location, "one", "b"); !reflect.DeepEqual(w.wantSenders(b, 1, 2, 1), eras) {
		t.Error("a member that starts later has other eras")
	}
	other.Feed.Sync(t.Context())
	w.wantSenders(other, 1, 2)

	// Neither the operator nor the second member moves a time that the first has gone by.
	must(w.RetireSenders(t.Context()))
	if w.playMembers(airtest.Step, a, other); !reflect.DeepEqual(a.Feed.Eras(), eras) {
		t.Error("the retirement has moved")
	}
	w.wantSenders(other, 1, 2, 1)

	w.Emergency = true
	w.ok(w.Rekey(t.Context()))
	w.playMembers(airtest.Step, a)
	w.wantSenders(a, 1)
}

func TestAPairThatMayOnlyReadWaitsForTheOperator(t *testing.T) {
	w := newWorld(t, pgtest.New(t).URL(t))
	w.ok(w.AddPackages(t.Context(), 1))
	must(w.NewDecoders(t.Context(), 2))
	m := w.newMember(w.Location+"&default_transaction_read_only=on", "one", "a")
	if must(w.RetireSenders(t.Context())) {
		t.Error("a new head-end has a sender to retire")
	}
	w.ok(w.Rekey(t.Context()))
	w.playMembers(10*time.Second, m)
	if w.wantSenders(m, 1, 2); strings.Count(m.said.String(), "keeps the old one too") != 1 {
		t.Error(&m.said)
	}
	must(w.RetireSenders(t.Context()))
	w.playMembers(airtest.Step, m)
	w.wantSenders(m, 1, 2, 1)
}
