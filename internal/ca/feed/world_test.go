package feed_test

import (
	"bytes"
	"cmp"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/keyladder/keyladder/ecm"
	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/internal/cipher/payload"
	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/internal/operator/authority"
	"github.com/keyladder/keyladder/internal/operator/store"
	"github.com/keyladder/keyladder/internal/testkit/airtest"
	"github.com/keyladder/keyladder/klad"
	"github.com/keyladder/keyladder/ts"
)

// A world is an authority, and a head-end with the package "all".
type world struct {
	*testing.T
	*airtest.Operation
	readOnly string // if set, the location for scramblers
}

func newEmptyWorld(t *testing.T, location string) *world {
	w := &world{T: t, Operation: must(airtest.NewOperation(t.Context(), t.TempDir(), location))}
	t.Cleanup(func() { w.Close() })
	return w
}

func newWorld(t *testing.T, location string) *world {
	w := newEmptyWorld(t, location)
	w.ok(w.AddPackage(t.Context(), "all", nil))
	return w
}

func (w *world) readKeys() (keys *operator.Keys) {
	w.ok(w.Read(w.Context(), func(tx *store.Tx) (err error) {
		keys, err = operator.ReadKeys(tx)
		return err
	}))
	return keys
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func (w *world) ok(err error) {
	w.Helper()
	if err != nil {
		w.Fatal(err)
	}
}

func (w *world) refused(err error, want string) {
	w.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		w.Errorf("got %v, want an error with %q", err, want)
	}
}

func (w *world) authorityKey() klad.AuthorityKey {
	return must(authority.ReadPublicKey(w.Authority.PublicKeyFile()))
}

func (w *world) publish() *bytes.Buffer {
	var published bytes.Buffer
	must(w.Authority.Publish(w.Context(), &published))
	return &published
}

func (w *world) importBundle() operator.Imported { return must(w.Import(w.Context(), w.publish())) }

// A viewer is a chip with one card.
type viewer struct {
	chip *klad.Chip
	card *emm.Card
	// Of the last ECM.
	failure error
}

func (v *viewer) id() klad.ChipID { return v.chip.Key().ID() }

func (w *world) newViewer(kind klad.ChipKind, packages ...string) *viewer {
	chip := must(klad.NewChip(kind, klad.NewSecret()))
	w.ok(w.Certify(w.Context(), chip.Key()))
	v := w.issue(chip)
	for _, name := range packages {
		must(w.Entitle(w.Context(), []operator.Entitlement{{Chip: v.id(), Package: name}}))
	}
	return v
}

func (w *world) issue(chip *klad.Chip) *viewer {
	must(w.Issue(w.Context(), []klad.ChipID{chip.Key().ID()}))
	return w.handOver(chip)
}

func (w *world) handOver(chip *klad.Chip) *viewer {
	v := &viewer{chip: chip}
	w.ok(w.Cards(w.Context(), []klad.ChipID{v.id()}, func(card *emm.Card) error {
		v.card = must(emm.ParseCard(card.Bytes())) // it learns everything from the air
		return nil
	}))
	return v
}

// open takes an ECM up the ladder, and checks that the chip then descrambles.
func (v *viewer) open(t *testing.T, section []byte, period ca.Period) error {
	grants, err := v.card.Open(must(ecm.Parse(section)))
	if err != nil {
		return err
	}
	if err := v.chip.Pair(grants[0].Message.Signer, grants[0].Blob); err != nil {
		t.Fatal(err)
	}
	if err := v.chip.Load(0, grants[0].Message); err != nil {
		t.Fatal(err)
	}
	text := make([]byte, 16)
	var scrambler payload.Batch
	scrambler.Add(must(payload.NewKey(klad.CISSA, period.ControlWord())), text)
	scrambler.Scramble()
	descrambler := v.chip.NewBatch()
	descrambler.Add(0, text)
	if err := descrambler.Flush(); err != nil || !bytes.Equal(text, make([]byte, 16)) {
		t.Fatal("the chip derived another key", err)
	}
	return nil
}

const (
	step = airtest.Step
	// The longest that a scrambler may take to put an EMM on air.
	emmDelay = 1500 * time.Millisecond
)

// A station has a crypto-period of a second, and viewers that try every ECM.
type station struct {
	*world
	*airtest.Station
	messages bytes.Buffer
	viewers  []*viewer
	aired    []ts.Section
}

func (w *world) newStation(bitrate int, services []uint16, viewers ...*viewer) *station {
	return must(w.start(bitrate, services, viewers...))
}

func (w *world) start(bitrate int, services []uint16, viewers ...*viewer) (s *station, err error) {
	s = &station{world: w, viewers: viewers}
	options := w.FeedOptions("", bitrate)
	options.Log = slog.New(slog.NewTextHandler(&s.messages, nil))
	mux := airtest.Multiplex{Services: services, CryptoPeriod: time.Second, EMMDelay: emmDelay, OpeningPackets: 256}
	if s.Station, err = airtest.Start(w.Context(), cmp.Or(w.readOnly, w.Location), options, mux, s); err == nil {
		w.Cleanup(func() { s.Feed.Close() })
	}
	return s, err
}

func (s *station) Hear(section []byte) {
	s.aired = append(s.aired, section)
	for _, v := range s.viewers {
		_, _ = v.card.Learn(section) // a failure shows when the ECM does not open
	}
}

func (s *station) Watch(section []byte, period ca.Period) {
	for _, v := range s.viewers {
		v.failure = v.open(s.T, section, period)
	}
}

// play fails the test if one of the steady viewers cannot open one ECM.
func (s *station) play(d time.Duration, steady ...*viewer) {
	s.Helper()
	for end := s.Now + d; s.Now < end; s.Clock.Advance(step) {
		s.ok(s.Step(s.Context()))
		for i, v := range steady {
			if v.failure != nil {
				s.Fatalf("at %v viewer %d lost the picture: %v", s.Now, i, v.failure)
			}
		}
	}
}

func (s *station) join(v *viewer) *viewer {
	s.viewers = append(s.viewers, v)
	return v
}

func (s *station) epochs() (epochs []uint32) {
	for _, id := range must(ecm.Parse(s.ECM)).Keys {
		epochs = append(epochs, id.Epoch)
	}
	return epochs
}

func (s *station) wantOnAir(senders int, epochs ...uint32) {
	s.Helper()
	if got := len(s.Periods[0].Senders); got != senders || !slices.Equal(s.epochs(), epochs) {
		s.Errorf("at %v: %d senders and epochs %v, want %d and %v", s.Now, got, s.epochs(), senders, epochs)
	}
}
