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
	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/internal/operator/store"
	"github.com/keyladder/keyladder/internal/testkit/airtest"
	"github.com/keyladder/keyladder/klad"
)

// What the manual promises.
const (
	pictureWithin = 10 * time.Second
	darkWithin    = 90 * time.Second
	seedsGivenOut = 20 * time.Second // two crypto-periods
)

const (
	mixedPackages = 3
	crowdSize     = 400 // for each subscriber
	// caughtUp is how long a scrambler takes to air all that it has missed.
	caughtUp = 20 * time.Second
	// The loyal subscribers are never touched, so no lane for fresh cards helps them.
	loyalSubscribers, allSubscribers = 6, 12
)

// A subscriber is a decoder with one package, and what the oracle knows of it.
type subscriber struct {
	*airtest.Decoder
	chip    klad.ChipID
	card    emm.CardNumber
	service uint16
	pays    bool
	mux     *multiplex
	stayed  time.Duration                // on that multiplex
	aired   map[*multiplex]time.Duration // since it was last sold to or cancelled
}

type multiplex struct {
	name     string
	services []uint16
	bitrate  int
	census   census
	airTime  time.Duration
	station  *airtest.Station // nil while it is down
	returns  time.Time
	upFor    time.Duration
	missed   bool // it has been down for long in the last re-key
}

type history struct {
	*world
	random      *rand.Rand
	muxes       []*multiplex
	subscribers []*subscriber
	events      []string
	rekeys      int

	members map[uint16]*store.Members // who pays, by the test's own books
	changes []change
	sender  klad.SenderKey // the newest
}

// A change is a sale or a cancellation that may not have taken effect everywhere.
type change struct {
	card    emm.CardNumber
	service uint16
	sale    bool
	since   map[*multiplex]time.Duration // in its air time
}

// Two scramblers go through sales, cancellations, rotations, re-keys, kills and outages,
// while decoders change between them. Twelve real decoders must have a picture or none, and
// each of 4,812 cards must hold a key on air or none. KEYLADDER_HISTORIES asks for more seeds than one.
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
	h.muxes = []*multiplex{
		{name: "east", services: []uint16{1, 2, 3}, bitrate: 300_000},
		{name: "west", services: []uint16{2, 3}, bitrate: 1_000_000},
	}
	h.ok(h.AddPackages(h.Context(), mixedPackages))
	h.members = map[uint16]*store.Members{}
	for i, chip := range must(h.NewDecoders(h.Context(), allSubscribers)) {
		h.ok(h.AddCrowd(h.Context(), crowdSize, 0.3, h.random))
		must(h.Issue(h.Context(), []klad.ChipID{chip}))
		s := &subscriber{chip: chip, card: h.readKeys().NextCard - 1, service: uint16(1 + i%3), mux: h.muxes[i%3%2], aired: map[*multiplex]time.Duration{}}
		if i < loyalSubscribers {
			must(h.Entitle(h.Context(), []operator.Entitlement{{Chip: chip, Package: airtest.Package(s.service)}}))
			s.pays = true
		}
		// The others are from stock, and have never been paired.
		h.ok(h.Install(h.Context(), !s.pays, chip))
		s.Decoder = must(airtest.SwitchOn(h.Folder(chip)))
		t.Cleanup(s.SwitchOff)
		s.aired = map[*multiplex]time.Duration{h.muxes[0]: darkWithin, h.muxes[1]: darkWithin}
		h.subscribers = append(h.subscribers, s)
	}
	h.openBooks()
	h.Clock.Advance(48 * time.Hour)
	h.pass(2 * time.Second)
	return h
}

// openBooks notes who pays at the start. Those cards were handed over with their keys.
func (h *history) openBooks() {
	keys := h.readKeys()
	h.sender = keys.Newest().Sender.Key()
	for _, mux := range h.muxes {
		mux.census = census{holders: map[ecm.KeyID]*store.Members{}}
		for card := emm.CardNumber(1); card < keys.NextCard; card++ {
			mux.census.paired.Add(card)
		}
	}
	h.ok(h.Read(h.Context(), func(tx *store.Tx) error {
		for _, p := range keys.Packages {
			h.members[p.ID] = new(must(tx.Members(p.ID)))
			for _, mux := range h.muxes {
				mux.census.holders[p.Newest().Key.ID] = new(slices.Clone(*h.members[p.ID]))
			}
		}
		return nil
	}))
}

func (h *history) book(card emm.CardNumber, service uint16, sale bool) {
	if h.members[service].Remove(card); sale {
		h.members[service].Add(card)
	}
	c := change{card, service, sale, map[*multiplex]time.Duration{}}
	for _, mux := range h.muxes {
		c.since[mux] = mux.airTime
	}
	h.changes = append(h.changes, c)
	h.note("card %d pays for package %d: %v", card, service, sale)
}

func (h *history) fail(format string, args ...any) {
	h.note(format, args...)
	h.Fatal(strings.Join(h.events, "\n"))
}

func (h *history) note(format string, args ...any) {
	h.events = append(h.events, h.Clock.Now().Format("04:05.0 ")+fmt.Sprintf(format, args...))
}

func (h *history) happen() {
	mux, service := h.muxes[h.random.IntN(len(h.muxes))], uint16(1+h.random.IntN(mixedPackages))
	switch n := h.random.IntN(100); {
	case n < 20:
		h.sellOrCancel(h.subscribers[loyalSubscribers+h.random.IntN(allSubscribers-loyalSubscribers)])
	case n < 40:
		sale := h.random.IntN(3) == 0
		h.book(must(h.ChangeCrowd(h.Context(), service, sale, h.random)), service, sale)
	case n < 45:
		h.note("rotate package %d to epoch %d", service, must(h.Rotate(h.Context(), airtest.Package(service))))
	case n < 49 && h.rekeys < operator.KeptSenders-1:
		h.note("re-key")
		h.ok(h.Rekey(h.Context()))
		h.rekeys, h.sender = h.rekeys+1, h.readKeys().Newest().Sender.Key()
		for _, mux := range h.muxes {
			mux.census.paired = nil
		}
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
	h.book(s.card, s.service, s.pays)
}

// refreshWaiting is the call centre, for those whose sale never got on air.
func (h *history) refreshWaiting() {
	for _, s := range h.subscribers {
		if s.pays && s.aired[s.mux] < pictureWithin {
			must(h.Refresh(h.Context(), []klad.ChipID{s.chip}))
			clear(s.aired)
		}
	}
	// The crowd has no chips to refresh, and waits for the repeats of the keys.
	for _, c := range h.changes {
		for _, mux := range h.muxes {
			if c.sale && mux.airTime-c.since[mux] < pictureWithin {
				c.since[mux] = mux.airTime + caughtUp
			}
		}
	}
}

// kill loses the EMMs that are on their way, and whatever the feed has not reported yet.
func (h *history) kill(mux *multiplex, outage time.Duration) {
	h.note("kill %s for %v", mux.name, outage)
	mux.station, mux.returns, mux.upFor = nil, h.Clock.Now().Add(outage), 0
	mux.missed = mux.missed || outage > 45*time.Second
	for _, c := range h.changes {
		if c.sale && mux.airTime-c.since[mux] < pictureWithin {
			c.since[mux] = max(c.since[mux], mux.airTime)
		}
	}
	for _, s := range h.subscribers {
		if s.pays && s.aired[mux] < pictureWithin {
			s.aired[mux] = 0
		}
	}
}

// changeMultiplex leaves out a decoder whose own multiplex is still catching up on an outage:
// that is as if it had been switched off.
func (h *history) changeMultiplex(s *subscriber, to *multiplex) {
	from := s.mux
	if from == to || !slices.Contains(to.services, s.service) || from.upFor < caughtUp || s.stayed < caughtUp || to.station == nil {
		return
	}
	if from.missed {
		return
	}
	h.note("card %d changes to %s", s.card, to.name)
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
	receivers := []airtest.Receiver{&mux.census}
	for _, s := range h.subscribers {
		if s.aired[mux] += step; s.mux == mux {
			s.stayed += step
			tuned, receivers = append(tuned, s), append(receivers, s)
		}
	}
	if mux.station == nil {
		plan := airtest.Multiplex{Services: mux.services, CryptoPeriod: 10 * time.Second, EMMDelay: emmDelay, PollSteps: 3, OpeningPackets: 3}
		station := must(airtest.Start(h.Context(), h.Location, h.FeedOptions(mux.name, mux.bitrate), plan, receivers...))
		h.Cleanup(func() { station.Feed.Close() })
		mux.station = station
	}
	mux.station.Receivers = receivers
	h.ok(mux.station.Step(h.Context()))
	mux.upFor, mux.airTime = mux.upFor+step, mux.airTime+step
	mux.missed = mux.missed && (mux.upFor < caughtUp || len(mux.census.senders) > 1)
	h.checkEveryCard(mux)
	for _, s := range tuned {
		if s.pays && s.aired[mux] >= pictureWithin && !s.Picture || !s.pays && s.aired[mux] >= darkWithin && s.Picture {
			h.fail("card %d on %s pays: %v, and has a picture: %v (%v)", s.card, mux.name, s.pays, s.Picture, s.Failure)
		}
	}
}

// checkEveryCard holds the cards that are tuned to a multiplex against its ECM and,
// unless it is catching up, against the other's.
func (h *history) checkEveryCard(tuned *multiplex) {
	for _, mux := range h.muxes {
		if mux != tuned && (mux.station == nil || tuned.upFor < caughtUp) {
			continue
		}
		for _, service := range mux.services {
			opens, pays := tuned.census.opens(mux.census.named, service), *h.members[service]
			for card := range pays.Without(opens) {
				if !h.isUnderWay(change{card: card, service: service, sale: true}, tuned, pictureWithin) {
					h.fail("card %d on %s pays for package %d, and has none of %v on %s", card, tuned.name, service, mux.census.named, mux.name)
				}
			}
			for card := range opens.Without(pays) {
				if !h.isUnderWay(change{card: card, service: service}, mux, darkWithin-seedsGivenOut) {
					h.fail("card %d does not pay for package %d, and has one of %v on %s", card, service, mux.census.named, mux.name)
				}
			}
		}
		needsNewPairing := slices.Equal(mux.census.senders, []klad.SenderKey{h.sender}) && (mux == tuned || !tuned.missed)
		if paired := tuned.census.paired.Count(); needsNewPairing && paired < allSubscribers*(1+crowdSize) {
			h.fail("%s has retired the old sender, and %s has sent only %d pairings", mux.name, tuned.name, paired)
		}
	}
}

func (h *history) isUnderWay(like change, mux *multiplex, allowed time.Duration) bool {
	return slices.ContainsFunc(h.changes, func(c change) bool {
		return c.card == like.card && c.service == like.service && c.sale == like.sale && mux.airTime-c.since[mux] < allowed
	})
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
