package roundtrip

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/keyladder/keyladder/internal/stream/scramble"
	"github.com/keyladder/keyladder/internal/testkit/tstest"
	"github.com/keyladder/keyladder/ts"
)

// A layout is what an encoder sends, and the tables that say so.
type layout struct {
	services []tstest.Service
	parts    []*part
}

func (l layout) partOn(pid ts.PID) *part {
	if i := slices.IndexFunc(l.parts, func(c *part) bool { return c.pid == pid }); i >= 0 {
		return l.parts[i]
	}
	return nil
}

func (l layout) uses(pid ts.PID) bool {
	return l.partOn(pid) != nil || slices.ContainsFunc(l.services, func(svc tstest.Service) bool { return svc.PID == pid })
}

func (l *layout) add(c *part) {
	svc := &l.services[slices.IndexFunc(l.services, func(svc tstest.Service) bool { return svc.ServiceID == c.service })]
	svc.Components = append(slices.Clone(svc.Components), c.component())
	l.parts = append(l.parts, c)
}

func (l *layout) remove(c *part) {
	l.parts = slices.DeleteFunc(l.parts, func(other *part) bool { return other == c })
	for i := range l.services {
		svc := &l.services[i]
		svc.Components = slices.DeleteFunc(slices.Clone(svc.Components), func(other ts.Component) bool { return other.PID == c.pid })
	}
}

// changed returns the encoder's layout after a few of the changes that an operator makes on air.
func (e *encoder) changed() layout {
	l := layout{slices.Clone(e.services), slices.Clone(e.parts)}
	freePID := func() ts.PID {
		for {
			if pid := 0x100 + ts.PID(e.IntN(40)); !l.uses(pid) && !e.uses(pid) {
				return pid
			}
		}
	}
	for range 1 + e.IntN(3) {
		at, c := e.IntN(len(l.services)), l.parts[e.IntN(len(l.parts))]
		id := l.services[at].ServiceID
		isClock := slices.ContainsFunc(l.services, func(svc tstest.Service) bool { return svc.PCRPID == c.pid })
		switch change := e.IntN(7); {
		case change == 0:
			l.add(e.newPart(freePID(), id))
		case change == 1 && !isClock:
			l.remove(c)
		case change == 2 && !isClock:
			l.remove(c)
			l.add(e.newPart(c.pid, id))
		case change == 3 && !isClock:
			l.remove(c)
			moved := *c
			moved.service, moved.left = id, 0
			l.add(&moved)
		case change == 4:
			l.services[at].PID = freePID()
		case change == 5 && id != 1:
			l.parts = slices.DeleteFunc(l.parts, func(c *part) bool { return c.service == id })
			l.services = slices.Delete(l.services, at, at+1)
		case change == 6:
			e.lastID++
			video := e.newPart(freePID(), 10+e.lastID)
			video.kind = mediaKinds[0]
			l.services = append(l.services, tstest.Service{PMT: ts.PMT{ServiceID: video.service, PCRPID: video.pid}})
			l.add(video)
			l.services[len(l.services)-1].PID = freePID()
		}
	}
	return l
}

// relayout goes over to another layout, with no break. The tables do so a little ahead of the packets, or after them.
func (h *history) relayout(e *encoder) []ts.Packet {
	before, after := e.layout, e.changed()
	e.told = before.services
	if h.IntN(2) == 0 {
		e.told = after.services
	} else {
		e.layout = after
	}
	quiet := h.IntN(15)
	between := e.run(quiet+h.IntN(12), quiet)
	e.layout, e.told = after, nil
	quiet = h.IntN(15)
	between = append(between, e.run(quiet, quiet)...)
	for _, p := range between {
		was, is := before.partOn(p.PID()), after.partOn(p.PID())
		if f := h.factOf(p); f != nil && was != nil && is != nil && was != is {
			// Nothing but the tables says whose the PID is, or that a private stream is audio.
			isDisputed := h.cfg.Services != nil && was.service != is.service
			f.blind = isDisputed || was.isMedia != is.isMedia && (was.hidesMedia() || is.hidesMedia())
		}
	}
	return append(between, e.run(30+h.IntN(60), 0)...)
}

func (h *history) changingFeed() []ts.Packet {
	e := h.newEncoder()
	in := e.run(30+h.IntN(40), 0)
	for range 1 + h.IntN(3) {
		in = append(in, h.relayout(e)...)
	}
	return in
}

func TestHistoriesOfChangesOfLayout(t *testing.T) {
	eachHistory(t, 16, func(h *history) { h.wantAllBack(h.changingFeed()) })
}

func TestHistoriesOfLossesAmidChanges(t *testing.T) {
	eachHistory(t, 8, func(h *history) {
		h.cfg.Services = nil // after a break, the next tables say whose a PID has been since
		scrambled, _ := h.scramble(h.disturb(h.changingFeed(), 50))
		h.wantNoLeak(scrambled)
		back, r := h.descramble(h.disturb(scrambled, 50))
		if _, wrong := h.judge(nil, back); wrong > 0 && r.err == nil {
			h.Fatalf("%d wrong, and no error\n%s", wrong, r.log)
		}
	})
}

// twoServices returns an encoder of video and audio in services 1 and 2, and a history that chooses the first.
func twoServices(t *testing.T) (*history, *encoder) {
	h := &history{T: t, artifacts: t.ArtifactDir, world: &world{Rand: rand.New(rand.NewPCG(1, 1))}}
	h.cfg = scramble.Config{CryptoPeriod: time.Second, Services: []string{"1"}}
	e := &encoder{world: h.world, counters: map[ts.PID]uint8{}, tableTicks: 5}
	for id := uint16(1); id <= 2; id++ {
		base := ts.PID(id) * 0x100
		e.services = append(e.services, tstest.Service{PID: base, PMT: ts.PMT{ServiceID: id, PCRPID: base + 1}})
		e.add(&part{kind: mediaKinds[0], pid: base + 1, service: id, rate: 3, size: 6})
		e.add(&part{kind: mediaKinds[1], pid: base + 2, service: id, rate: 1, size: 2})
	}
	return h, e
}

func TestChosenVideoTakesOverTheAudioOfAnotherService(t *testing.T) {
	h, e := twoServices(t)
	in := e.run(50, 0)
	e.remove(e.partOn(0x202))
	e.add(&part{kind: mediaKinds[0], pid: 0x202, service: 1, rate: 2, size: 6})
	h.wantAllBack(append(in, e.run(50, 10)...))
}

func TestTablesComeBetweenTheCountersAndTheClocksOfASwitch(t *testing.T) {
	h, e := twoServices(t)
	in := e.run(50, 0)
	e.clock += 100 * ts.PCRRate
	e.counters[0x201] += 3
	bystander := e.partOn(0x201)
	bystander.left = 2
	in = append(in, e.content(bystander, false), e.content(bystander, false))
	e.counters[0x101] += 5
	e.parts = slices.DeleteFunc(e.parts, func(c *part) bool { return c.pid == 0x102 || c.pid == 0x202 })
	h.wantAllBack(append(in, e.run(50, 0)...))
}
