package scramble

import (
	"cmp"
	"time"

	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/internal/stream"
)

// shortestLead is the least time from an ECM to a key change, whatever delay_start says.
const shortestLead = 100 * time.Millisecond

// An airing is the last ECM that a feed has put on air.
type airing struct {
	*ecm           // nil before the first
	inStep    bool // decoders have been given the key in use
	since     time.Duration
	sent      bool // it has left the outbox
	sentAt    time.Duration
	repeatDue time.Duration
}

// delays returns, counted from a key change, when the ECM of the new period
// starts and when that of the old one stops. That ECM may be nil.
func (f *ecmFeed) delays(next *ecm) (start, stop time.Duration) {
	timing := &f.state.Timing
	start, stop = timing.DelayStart, timing.DelayStop
	if next != nil && next.newCriteria {
		start, stop = timing.CriteriaStart.Or(start), timing.CriteriaStop.Or(stop)
	}
	if timing.Lead == 0 && start >= 0 {
		start = -shortestLead // or the key would come too late
	}
	return start, stop
}

// made returns the ECM of period n if it is in hand or on air.
func (f *ecmFeed) made(n uint32) *ecm {
	for _, e := range f.inHand {
		if e.Number == n {
			return e
		}
	}
	if f.air.ecm != nil && f.air.Number == n {
		return f.air.ecm
	}
	return nil
}

// play puts on air the ECMs that are due.
func (f *ecmFeed) play(s *stage, g *group) {
	if f.isOutdated() {
		f.remake(s, g)
	}
	for {
		f.fetch(s, g)
		next := f.wanted - uint32(len(f.inHand))
		if !f.isDue(s, g, next) {
			return
		}
		if f.inLine() {
			f.ask(s, g)
		}
		if f.keepPace(s, g, next); len(f.inHand) == 0 {
			return
		}
		f.goOnAir(s, g)
	}
}

// isOutdated reports whether a system that answers in line has new keys for the ECM on air.
func (f *ecmFeed) isOutdated() bool {
	return f.inLine() && f.air.ecm != nil && f.air.inStep && f.air.revision != f.state.Revision
}

func (f *ecmFeed) remake(s *stage, g *group) {
	wanted := f.wanted
	f.wanted = f.air.Number
	if f.ask(s, g); len(f.inHand) > 0 {
		f.goOnAir(s, g)
	}
	f.wanted = wanted
}

// isDue reports whether the ECM of period n should be on air by now. That of the
// next period never is before the change is decided, so a period can be stretched
// with its own key on air.
func (f *ecmFeed) isDue(s *stage, g *group, n uint32) bool {
	start, _ := f.delays(f.made(n))
	switch {
	case after(g.number, n):
		return true
	case n == g.number && f.air.inStep:
		return s.Now >= g.changed+start
	case n == g.number:
		return s.Now >= g.began+f.state.Timing.TransitionStart.Or(0)
	}
	return n == g.number+1 && g.change == decided && start < 0 && s.Now >= g.changeAt+start
}

// isOver reports whether the ECM on air has had its time, though no other has taken its place.
func (f *ecmFeed) isOver(s *stage, g *group) bool {
	_, stop := f.delays(f.made(f.air.Number + 1))
	switch behind := int32(g.number - f.air.Number); {
	case f.inLine():
		return int(behind) > f.state.Timing.Lead // it has no delay_stop, so only a stale ECM ends
	case behind == 0:
		return g.change == decided && stop < 0 && s.Now >= g.changeAt+stop
	case behind == 1:
		return s.Now >= g.changed+stop
	default:
		return behind > 1
	}
}

func (f *ecmFeed) goOnAir(s *stage, g *group) {
	e := f.inHand[0]
	f.inHand = f.inHand[1:]
	f.air = airing{ecm: e, inStep: f.air.inStep || !after(g.number, e.Number), since: s.Now, repeatDue: s.Now}
	if watcher, ok := f.stream.(ca.AirWatcher); ok {
		watcher.OnAir(e.ECMRequest)
	}
	f.queue(s, g, s.Now)
	if s.Opened && !s.Outbox.HadNull() {
		s.insertECMs() // a mere hope of null packets must not stretch a period
	}
}

func (s *stage) insertECMs() {
	s.Outbox.Insert(stream.TableRank, s.Out)
	s.Outbox.Insert(stream.ECMRank, s.Out)
}

func (f *ecmFeed) waiting(s *stage, g *group) bool {
	return len(g.ecmPIDs) > 0 && s.Outbox.Waiting(g.ecmPIDs[f.index])
}

func (f *ecmFeed) noteSent(s *stage, g *group) {
	if f.air.ecm != nil && !f.air.sent && !f.waiting(s, g) {
		f.air.sent, f.air.sentAt = true, s.Now
	}
}

func (f *ecmFeed) repeat(s *stage, g *group, now time.Duration) {
	if f.air.ecm != nil && now >= f.air.repeatDue && !f.waiting(s, g) {
		f.queue(s, g, now)
	}
}

func (f *ecmFeed) queue(s *stage, g *group, now time.Duration) {
	interval := cmp.Or(f.state.Timing.Repeat, s.cfg.ECMInterval)
	if f.air.repeatDue += interval; f.air.repeatDue <= now {
		f.air.repeatDue = now + interval
	}
	if len(g.ecmPIDs) > 0 {
		s.Outbox.Queue(stream.ECMRank, g.ecmPIDs[f.index], f.air.packets, s.Out)
	}
}

// hasToldNextKey reports whether the system's decoders have had the next key for
// as long as it asks. That counts from when the ECM left, not from when it was queued.
func (f *ecmFeed) hasToldNextKey(s *stage, g *group) bool {
	carrier, lead := g.number, shortestLead
	if start, _ := f.delays(f.made(g.number + 1)); start < 0 {
		carrier, lead = g.number+1, max(lead, -start)
	}
	return f.air.ecm != nil && f.air.Number == carrier && f.air.sent && s.Now-f.air.sentAt >= lead
}
