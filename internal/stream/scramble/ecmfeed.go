package scramble

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/keyladder/keyladder/internal/ca"
)

const (
	// answerPatience is how long a file waits for an ECMG beyond its max_comp_time.
	answerPatience = 5 * time.Second
	// answerSlack is how long beyond its max_comp_time an ECMG counts as slow, and not as lost.
	answerSlack   = 500 * time.Millisecond
	retryInterval = 250 * time.Millisecond
)

// An ecmFeed gets one system's ECMs for one group. This file only makes them,
// which changes nothing; ecmair.go decides what goes on air, and when.
type ecmFeed struct {
	system ca.System
	index  int       // in cfg.Systems
	state  *ca.State // the stage's latest
	stream ca.ECMStream
	ctx    context.Context
	cancel context.CancelFunc

	wanted  uint32 // the period whose ECM is asked for next
	asked   *ecm   // the request that is under way
	inHand  []*ecm // made, and not yet on air
	failure error  // of the last request; the stream waits for no retry
	retryAt time.Time

	leftOut bool // keys change without this system
	air     airing
}

// An ecm is a request, and once done is closed, its answer.
type ecm struct {
	ca.ECMRequest
	revision    uint64
	askedAt     time.Time
	askedStream time.Duration

	done        chan struct{}
	packets     []byte
	newCriteria bool
	err         error
}

func (e *ecm) answered() bool {
	select {
	case <-e.done:
		return true
	default:
		return false
	}
}

func newECMFeed(s *stage, g *group, index int) *ecmFeed {
	system := s.cfg.Systems[index]
	f := &ecmFeed{system: system, index: index, state: &s.states[index], stream: system.OpenECMs(g.services)}
	f.ctx, f.cancel = context.WithCancel(s.Ctx)
	f.wanted = f.firstUseful(g)
	f.fetch(s, g)
	return f
}

func (f *ecmFeed) close() {
	f.cancel()
	f.stream.Close()
}

// inLine reports whether the system makes each ECM just as it goes on air.
func (f *ecmFeed) inLine() bool { return f.state.Timing.MaxCompute == 0 }

// firstUseful returns the first period whose ECM a decoder needs for the key in use.
func (f *ecmFeed) firstUseful(g *group) uint32 { return g.number - uint32(f.state.Timing.Primers()) }

// fetch takes an answer that has come, and asks a system that is not in line for the next ECM.
func (f *ecmFeed) fetch(s *stage, g *group) {
	if f.asked != nil && f.asked.answered() {
		f.take(s, g)
	}
	if f.leftOut {
		f.skipToPresent(g)
	}
	if f.asked != nil || f.inLine() {
		return
	}
	// The next key change needs its ECM even while an earlier one waits for its delay.
	if len(f.inHand) == 0 || !after(f.wanted, g.number+1) {
		f.ask(s, g)
	}
}

// skipToPresent gives up the ECMs of periods that have gone by without the system.
func (f *ecmFeed) skipToPresent(g *group) {
	first := f.firstUseful(g)
	f.inHand = slices.DeleteFunc(f.inHand, func(e *ecm) bool { return after(first, e.Number) })
	if f.asked == nil && after(first, f.wanted) {
		f.wanted = first
	}
}

// ask requests the wanted ECM, unless it is too soon after a failure.
func (f *ecmFeed) ask(s *stage, g *group) {
	if f.failure != nil && time.Now().Before(f.retryAt) {
		return
	}
	e := &ecm{revision: f.state.Revision, askedAt: time.Now(), askedStream: s.Now, done: make(chan struct{})}
	e.Number, e.Duration, e.Toggle = f.wanted, max(s.cfg.CryptoPeriod, s.duration(g)), f.wanted&1 == 1
	// In a pair the table_id goes by the period alone, to be the same on both.
	if f.inLine() && f.air.ecm != nil && s.cfg.Schedule == nil {
		e.Toggle = !f.air.Toggle
	}
	for back := f.state.Timing.PerMessage - 1; back >= 0; back-- {
		e.Periods = append(e.Periods, s.period(g, f.wanted+uint32(f.state.Timing.Lead-back)))
	}
	answer := func() {
		defer close(e.done)
		e.packets, e.err = f.stream.ECM(f.ctx, e.ECMRequest)
		if watcher, ok := f.stream.(ca.CriteriaWatcher); ok {
			e.newCriteria = watcher.HasNewCriteria()
		}
	}
	if f.asked = e; f.inLine() {
		answer()
		f.take(s, g)
	} else {
		s.requests.Go(answer)
	}
}

func (f *ecmFeed) take(s *stage, g *group) {
	e := f.asked
	isNews := e.err != nil && (f.failure == nil || f.failure.Error() != e.err.Error())
	if isNews && s.Opened {
		s.Log.Warn("cannot get an ECM", "system", f.system.Name(), "services", g.services, "error", e.err)
	}
	if f.asked, f.failure = nil, e.err; e.err != nil {
		f.retryAt = time.Now().Add(retryInterval)
		return
	}
	f.inHand, f.wanted = append(f.inHand, e), f.wanted+1
}

// has reports whether the ECM of period n has been made.
func (f *ecmFeed) has(n uint32) bool { return after(f.wanted, n) }

// keepPace waits for the ECM of period n, as long as stream time has outrun the
// wall clock since it was asked for. A file thus waits for its ECMG, and a live
// stream does not.
func (f *ecmFeed) keepPace(s *stage, g *group, n uint32) {
	for !f.has(n) && f.asked != nil && f.failure == nil && !f.leftOut {
		if !f.await(s.Now - f.asked.askedStream) {
			return
		}
		f.fetch(s, g)
	}
}

// await reports whether the answer has come by the time that d has passed since the request.
func (f *ecmFeed) await(d time.Duration) bool {
	limit := answerPatience + f.state.Timing.MaxCompute
	if left := min(d, limit) - time.Since(f.asked.askedAt); left > 0 {
		select {
		case <-f.asked.done:
		case <-f.ctx.Done():
		case <-time.After(left):
		}
	}
	return f.asked.answered()
}

// awaitFirst gets the ECMs that open the output.
func (f *ecmFeed) awaitFirst(s *stage, g *group) error {
	for !f.inLine() && !f.has(g.number) && f.failure == nil {
		if !f.await(time.Hour) {
			return errors.New("it does not answer")
		}
		f.fetch(s, g)
	}
	if f.play(s, g); !f.has(g.number) {
		return f.failure
	}
	return nil
}

// lost reports whether the system has failed, as opposed to being at work.
func (f *ecmFeed) lost() bool {
	return f.failure != nil || f.asked != nil && time.Since(f.asked.askedAt) > f.state.Timing.MaxCompute+answerSlack
}
