package operator

import (
	"bytes"
	"errors"
	"path/filepath"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/keyladder/keyladder/internal/operator/authority"
	"github.com/keyladder/keyladder/internal/operator/store"
	"github.com/keyladder/keyladder/internal/testkit/pgtest"
	"github.com/keyladder/keyladder/klad"
)

// An office is a head-end on a clock of its own. It sells "sport" (services 1 and
// 2), "news" (2) and "all", and each of its chips has a card, except the spare.
type office struct {
	*testing.T
	*Headend
	location  string
	place     func(*testing.T) string // gives an empty location
	keys      []klad.ChipKey          // the spare's first
	options   store.Options
	authority *authority.Authority
	clock     atomic.Int64
	chips     []klad.ChipID
	spare     klad.ChipID
}

var officePackages = map[string][]uint16{"sport": {1, 2}, "news": {2}, "all": nil}

func got[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func newOffice(t *testing.T, location string) *office {
	o := &office{T: t, location: location, authority: got(authority.Init(t.Context(), t.TempDir(), nil))}
	t.Cleanup(func() { o.authority.Close() })
	o.clock.Store(time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC).Unix())
	o.options = store.Options{KeyFile: filepath.Join(t.TempDir(), "key"), Now: o.time}
	var keys []klad.ChipKey
	for range 25 {
		keys = append(keys, got(klad.NewChip(klad.X25519, klad.NewSecret())).Key())
		o.chips = append(o.chips, keys[len(keys)-1].ID())
	}
	o.spare, o.chips = o.chips[0], o.chips[1:]
	o.keys = keys
	got(o.authority.Certify(t.Context(), authority.Keys(keys)))
	o.Headend = got(Init(t.Context(), location, o.options, got(authority.ReadPublicKey(o.authority.PublicKeyFile())), DefaultSystemID))
	t.Cleanup(func() { o.Close() })
	o.importBundle()
	// The cards lie on both sides of the edge of a page of the bitmaps.
	o.ok(o.update(t.Context(), &Entry{Action: "test"}, func(_ *store.Tx, s *state) error {
		s.NextCard = 4085
		return nil
	}))
	got(o.Issue(t.Context(), o.chips))
	for _, name := range []string{"sport", "news", "all"} {
		o.ok(o.AddPackage(t.Context(), name, officePackages[name]))
	}
	return o
}

func (o *office) publish() *bytes.Buffer {
	var published bytes.Buffer
	got(o.authority.Publish(o.Context(), &published))
	return &published
}

func (o *office) importBundle() { got(o.Import(o.Context(), o.publish())) }

func (o *office) time() time.Time            { return time.Unix(o.clock.Load(), 0).UTC() }
func (o *office) in(seconds int) time.Time   { return o.time().Add(time.Duration(seconds) * time.Second) }
func (o *office) card(chip klad.ChipID) Card { return got(o.Card(o.Context(), chip)) }

// second opens the head-end as another program would.
func (o *office) second() *Headend {
	h := got(Open(o.Context(), o.location, o.options))
	o.Cleanup(func() { h.Close() })
	return h
}

func (o *office) ok(err error) {
	o.Helper()
	if err != nil {
		o.Fatal(err)
	}
}

func (o *office) wantError(err, kind error) {
	o.Helper()
	if !errors.Is(err, kind) {
		o.Errorf("got %v, want %v", err, kind)
	}
}

func (o *office) want(outcome Outcome, e Edit) {
	o.Helper()
	if outcomes, err := o.Apply(o.Context(), e); err != nil || outcomes[0] != outcome {
		o.Fatalf("%+v: got %v, %v, want %s", e, outcomes, err, outcome)
	}
}

func (o *office) entries(filter LogFilter) (all []Entry) {
	o.ok(o.EachEntry(o.Context(), filter, 0, func(e Entry) error {
		all = append(all, e)
		return nil
	}))
	return all
}

func (o *office) wantHistory(chip klad.ChipID, want ...string) {
	o.Helper()
	var history []string
	for _, e := range o.entries(LogFilter{Chip: chip.String()}) {
		history = append(history, e.Action+" "+e.Package+" "+e.Result)
	}
	if !slices.Equal(history[1:], want) { // the first is the card's issue
		o.Errorf("history %q, want %q", history[1:], want)
	}
}

func TestRecordsOnBothDatabases(t *testing.T) {
	suite := func(t *testing.T, place func(*testing.T) string) {
		for name, test := range map[string]func(*office){
			"against a model": testAgainstModel, "life of a subscription": testLifeOfSubscription, "refusals": testRefusals,
			"concurrent sales": testConcurrentSales, "several schedulers": testSeveralSchedulers, "search": testSearch,
			"log pages": testLogPages, "lists": testLists, "sync": testSync, "removals": testRemovals,
			"restore anew": testRestoreAnew, "restore after a bad import": testRestoreAfterBadImport,
		} {
			t.Run(name, func(t *testing.T) {
				o := newOffice(t, place(t))
				o.place = place
				test(o)
				got(o.VerifyLog(t.Context(), ""))
			})
		}
	}
	t.Run("SQLite", func(t *testing.T) { suite(t, (*testing.T).TempDir) })
	t.Run("PostgreSQL", func(t *testing.T) {
		server := pgtest.New(t)
		suite(t, func(t *testing.T) string { return server.URL(t) })
	})
}
