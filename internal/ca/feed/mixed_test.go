package feed_test

import (
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/keyladder/keyladder/ecm"
	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/internal/testkit/airtest"
	"github.com/keyladder/keyladder/klad"
)

// What the manual promises.
const (
	pictureWithin = 10 * time.Second
	darkWithin    = 90 * time.Second
)

const (
	mixedBitrate = 300_000
	// The loyal subscribers are never touched, so no lane for fresh cards helps them.
	loyalSubscribers, allSubscribers = 6, 12
)

// A subscriber is a decoder with one package, and what the oracle knows of it.
type subscriber struct {
	*airtest.Decoder
	chip    klad.ChipID
	service uint16
	pays    bool
	mux     *multiplex
	stayed  time.Duration                // on that multiplex
	aired   map[*multiplex]time.Duration // since it was last sold to or cancelled
}

type multiplex struct {
	name     string
	services []uint16
	station  *airtest.Station // nil while it is down
	returns  time.Time
	upFor    time.Duration
	missed   time.Duration // of the last re-key
}

type history struct {
	*world
	random      *rand.Rand
	muxes       []*multiplex
	subscribers []*subscriber
	events      []string
	rekeys      int
}

// Two scramblers go through sales, cancellations, rotations, re-keys, kills and outages,
// while decoders change between them. KEYLADDER_HISTORIES asks for more seeds than one.
func TestMixedHistory(t *testing.T) {
	t.Parallel()
	seeds, _ := strconv.Atoi(os.Getenv("KEYLADDER_HISTORIES"))
	for seed := range max(seeds, 1) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			h := newHistory(t, uint64(seed))
			for range 120 {
				h.happen()
				h.pass(time.Duration(1+h.random.IntN(60)) * step)
			}
			h.settle()
		})
	}
}

func newHistory(t *testing.T, seed uint64) *history {
	h := &history{world: newEmptyWorld(t, t.TempDir()), random: rand.New(rand.NewPCG(seed, 12))}
	h.muxes = []*multiplex{{name: "east", services: []uint16{1, 2, 3}}, {name: "west", services: []uint16{2, 3}}}
	h.ok(h.AddPackages(h.Context(), 3))
	for i, chip := range must(h.NewDecoders(h.Context(), allSubscribers)) {
		h.ok(h.AddCrowd(h.Context(), 400, 0.3, h.random))
		must(h.Issue(h.Context(), []klad.ChipID{chip}))
		s := &subscriber{chip: chip, service: uint16(1 + i%3), mux: h.muxes[i%3%2], aired: map[*multiplex]time.Duration{}}
		if i < loyalSubscribers {
			h.sellOrCancel(s)
		}
		// The others are from stock, and have never been paired.
		h.ok(h.Install(h.Context(), !s.pays, chip))
		s.Decoder = must(airtest.SwitchOn(h.Folder(chip)))
		t.Cleanup(s.SwitchOff)
		s.aired = map[*multiplex]time.Duration{h.muxes[0]: darkWithin, h.muxes[1]: darkWithin}
		h.subscribers = append(h.subscribers, s)
	}
	h.Clock.Advance(48 * time.Hour)
	h.pass(step)
	return h
}

func (h *history) note(format string, args ...any) {
	h.events = append(h.events, h.Clock.Now().Format("04:05.0 ")+fmt.Sprintf(format, args...))
}

func (h *history) happen() {
	mux := h.muxes[h.random.IntN(len(h.muxes))]
	switch n := h.random.IntN(100); {
	case n < 25:
		h.sellOrCancel(h.subscribers[loyalSubscribers+h.random.IntN(allSubscribers-loyalSubscribers)])
	case n < 45:
		name := airtest.Package(uint16(1 + h.random.IntN(3)))
		h.note("rotate %s to epoch %d", name, must(h.Rotate(h.Context(), name)))
	case n < 49 && h.rekeys < operator.KeptSenders-1:
		h.note("re-key")
		h.ok(h.Rekey(h.Context()))
		h.rekeys++
	case n < 57:
		h.kill(mux, 0)
	case n < 61:
		h.kill(mux, time.Duration(h.random.IntN(120))*time.Second)
	case n < 62:
		h.kill(h.muxes[0], 0)
		h.kill(h.muxes[1], 0)
		h.note("both are down for a week")
		h.Clock.Advance(7 * 24 * time.Hour)
		h.refreshWaiting()
	default:
		h.changeMultiplex(h.subscribers[h.random.IntN(allSubscribers)], mux)
	}
}

func (h *history) sellOrCancel(s *subscriber) {
	change := h.Entitle
	if s.pays {
		change = h.Unentitle
	}
	must(change(h.Context(), []operator.Entitlement{{Chip: s.chip, Package: airtest.Package(s.service)}}))
	s.pays = !s.pays
	clear(s.aired)
	h.note("%s pays: %v", s.chip, s.pays)
}

// refreshWaiting is the call centre, for those whose sale never got on air.
func (h *history) refreshWaiting() {
	for _, s := range h.subscribers {
		if s.pays && s.aired[s.mux] < pictureWithin {
			must(h.Refresh(h.Context(), []klad.ChipID{s.chip}))
			clear(s.aired)
		}
	}
}

// kill loses the EMMs that are on their way, and whatever the feed has not reported yet.
func (h *history) kill(mux *multiplex, outage time.Duration) {
	h.note("kill %s for %v", mux.name, outage)
	mux.station, mux.returns, mux.upFor = nil, h.Clock.Now().Add(outage), 0
	mux.missed += outage
	for _, s := range h.subscribers {
		if s.pays && s.aired[mux] < pictureWithin {
			s.aired[mux] = 0
		}
	}
}

// changeMultiplex leaves out a decoder whose own multiplex is still catching up on an outage:
// that is as if it had been switched off.
func (h *history) changeMultiplex(s *subscriber, to *multiplex) {
	const caughtUp = 20 * time.Second
	from := s.mux
	if from == to || !slices.Contains(to.services, s.service) || from.upFor < caughtUp || s.stayed < caughtUp || to.station == nil {
		return
	}
	if from.missed > time.Minute && from.station.Feed.Health().Senders > 1 {
		return
	}
	h.note("%s changes to %s", s.chip, to.name)
	s.mux, s.stayed = to, 0
}

func (h *history) pass(d time.Duration) {
	for ; d > 0; d -= step {
		for _, mux := range h.muxes {
			if mux.station == nil && h.Clock.Now().Before(mux.returns) {
				continue
			}
			h.play(mux)
		}
		h.Clock.Advance(step)
	}
}

func (h *history) play(mux *multiplex) {
	var tuned []*subscriber
	var receivers []airtest.Receiver
	for _, s := range h.subscribers {
		if s.aired[mux] += step; s.mux == mux {
			s.stayed += step
			tuned, receivers = append(tuned, s), append(receivers, s)
		}
	}
	if mux.station == nil {
		plan := airtest.Multiplex{Services: mux.services, CryptoPeriod: 10 * time.Second, EMMDelay: emmDelay, PollSteps: 3}
		station := must(airtest.Start(h.Context(), h.Location, h.FeedOptions(mux.name, mixedBitrate), plan, receivers...))
		h.Cleanup(func() { station.Feed.Close() })
		mux.station = station
	}
	mux.station.Receivers = receivers
	h.ok(mux.station.Step(h.Context()))
	mux.upFor += step
	for _, s := range tuned {
		if s.pays && s.aired[mux] >= pictureWithin && !s.Picture || !s.pays && s.aired[mux] >= darkWithin && s.Picture {
			h.note("%s on %s pays: %v, and has a picture: %v (%v)", s.chip, mux.name, s.pays, s.Picture, s.Failure)
			h.Fatal(strings.Join(h.events, "\n"))
		}
	}
}

// settle waits until every change has taken effect, and both scramblers are on the newest keys.
func (h *history) settle() {
	h.pass(2*time.Minute + step)
	for _, mux := range h.muxes {
		for waited := 0; mux.station.Feed.Health().Senders > 1; waited++ {
			if h.pass(10 * time.Second); waited > 60 {
				h.Fatalf("%s never retires the old sender", mux.name)
			}
		}
	}
	h.pass(25 * time.Second)
	keys := h.readKeys()
	for _, mux := range h.muxes {
		var want []ecm.KeyID
		for _, service := range mux.services {
			want = append(want, ecm.KeyID{Package: service, Epoch: keys.Mark.Epochs[service]})
		}
		got, senders := must(ecm.Parse(mux.station.ECM)).Keys, mux.station.Periods[0].Senders
		if !slices.Equal(got, want) || !slices.Equal(senders, []klad.SenderKey{keys.Newest().Sender.Key()}) {
			h.Errorf("%s has settled on %v and %d senders, want %v and the newest", mux.name, got, len(senders), want)
		}
	}
	if h.rekeys == 0 {
		h.T.Log("this history has no re-key")
	}
}
