package feed

import (
	"bytes"
	"log/slog"
	"path/filepath"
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
	"github.com/keyladder/keyladder/internal/testkit/tstest"
	"github.com/keyladder/keyladder/klad"
	"github.com/keyladder/keyladder/ts"
)

// A world is an authority, and a head-end with the package "all".
type world struct {
	*testing.T
	*operator.Headend
	authority *authority.Authority
	location  string
}

func newWorld(t *testing.T, location string) *world {
	w := &world{T: t, location: location, authority: newAuthority(t)}
	options := store.Options{KeyFile: filepath.Join(t.TempDir(), "key")}
	w.Headend = must(operator.Init(t.Context(), location, options, w.authorityKey(), operator.DefaultSystemID))
	t.Cleanup(func() { w.Close() })
	w.ok(w.AddPackage(t.Context(), "all", nil))
	return w
}

func newAuthority(t *testing.T) *authority.Authority {
	a := must(authority.Init(t.Context(), t.TempDir(), nil))
	t.Cleanup(func() { a.Close() })
	return a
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
	return must(authority.ReadPublicKey(w.authority.PublicKeyFile()))
}

func (w *world) publish() *bytes.Buffer {
	var published bytes.Buffer
	must(w.authority.Publish(w.Context(), &published))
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
	must(w.authority.Certify(w.Context(), authority.Keys([]klad.ChipKey{chip.Key()})))
	w.importBundle()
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
		v.card = card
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
	step         = 100 * time.Millisecond
	cryptoPeriod = time.Second
	// The longest that a scrambler may take to put an EMM on air.
	emmDelay = 1500 * time.Millisecond
)

// A station plays a feed as a scrambler would, on a clock of its own. It polls
// in place of the feed's goroutine, so that every run is the same.
type station struct {
	*world
	feed     *Feed
	stream   ca.ECMStream
	messages bytes.Buffer
	viewers  []*viewer
	now      time.Duration
	emmsDue  time.Duration
	periods  []ca.Period
	ecm      []byte
	queue    [][]ts.Section // what each of the last steps drew
	aired    []ts.Section
}

func (w *world) newStation(bitrate int, services []uint16, viewers ...*viewer) *station {
	s := &station{world: w, viewers: viewers, queue: make([][]ts.Section, emmDelay/step)}
	s.feed = must(Open(w.Context(), w.location, Options{KeyFile: w.KeyFile(), EMMBitrate: bitrate, Log: slog.New(slog.NewTextHandler(&s.messages, nil))}))
	w.Cleanup(func() { s.feed.Close() })
	s.feed.stop()
	<-s.feed.stopped
	s.stream = s.feed.OpenECMs(services)
	s.makeECM()
	s.broadcast(tstest.Sections(s.feed.Opening(256), 0))
	return s
}

func (s *station) makeECM() {
	number := int(s.now / cryptoPeriod)
	for len(s.periods) < number+2 {
		s.periods = append(s.periods, ca.Period{Number: uint32(len(s.periods)), Algorithm: klad.CISSA, Seed: klad.NewSeed(), Senders: s.feed.State().Senders})
	}
	packets := must(s.stream.ECM(s.Context(), ca.ECMRequest{Number: uint32(number), Periods: s.periods[number:]}))
	s.ecm = tstest.Sections(packets, 0)[0]
}

func (s *station) broadcast(sections []ts.Section) {
	s.aired = append(s.aired, sections...)
	for _, v := range s.viewers {
		for _, section := range sections {
			_, _ = v.card.Learn(section) // a failure shows when the ECM does not open
		}
		v.failure = v.open(s.T, s.ecm, s.periods[len(s.periods)-2])
	}
}

// play fails the test if one of the steady viewers cannot open one ECM.
func (s *station) play(d time.Duration, steady ...*viewer) {
	s.Helper()
	for end := s.now + d; s.now < end; s.now += step {
		s.feed.poll(s.Context())
		s.makeECM()
		var drawn []ts.Section
		for s.emmsDue = max(s.emmsDue, s.now); s.emmsDue < s.now+step; {
			packets := s.feed.Next(s.emmsDue)
			if packets == nil {
				break
			}
			s.emmsDue += time.Duration(8*len(packets)) * time.Second / time.Duration(s.feed.Bitrate())
			drawn = append(drawn, tstest.Sections(packets, 0)...)
		}
		s.broadcast(s.queue[0])
		s.queue = append(s.queue[1:], drawn)
		for i, v := range steady {
			if v.failure != nil {
				s.Fatalf("at %v viewer %d lost the picture: %v", s.now, i, v.failure)
			}
		}
	}
}

func (s *station) join(v *viewer) *viewer {
	s.viewers = append(s.viewers, v)
	return v
}

func (s *station) epochs() (epochs []uint32) {
	for _, id := range must(ecm.Parse(s.ecm)).Keys {
		epochs = append(epochs, id.Epoch)
	}
	return epochs
}

func (s *station) wantOnAir(senders int, epochs ...uint32) {
	s.Helper()
	if got := len(s.periods[len(s.periods)-2].Senders); got != senders || !slices.Equal(s.epochs(), epochs) {
		s.Errorf("at %v: %d senders and epochs %v, want %d and %v", s.now, got, s.epochs(), senders, epochs)
	}
}
