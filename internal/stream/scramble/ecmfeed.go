package scramble

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"time"

	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/internal/stream"
)

const (
	// answerPatience is how long a file waits for an ECMG beyond its max_comp_time.
	answerPatience = 5 * time.Second
	retryInterval  = 250 * time.Millisecond
	// shortestLead is the least time from an ECM to a key change, whatever delay_start says.
	shortestLead = 100 * time.Millisecond
)

// An ecmFeed gets and plays one system's ECMs for one group.
type ecmFeed struct {
	system ca.System
	index  int // in cfg.Systems
	stream ca.ECMStream
	ctx    context.Context
	cancel context.CancelFunc

	wanted  uint32   // the period whose ECM goes on air next
	request *request // for that ECM
	failing bool     // the last request failed, so the stream waits for none
	retryAt time.Time

	playing   bool
	packets   []byte
	revision  uint64
	since     time.Duration // when the present ECM went on air
	sent      bool          // it has left the outbox
	sentAt    time.Duration
	repeatDue time.Duration
}

type request struct {
	done     chan struct{}
	packets  []byte
	err      error
	madeAt   time.Time
	streamAt time.Duration
}

func (r *request) answered() bool {
	select {
	case <-r.done:
		return true
	default:
		return false
	}
}

func newECMFeed(s *stage, g *group, index int, system ca.System) *ecmFeed {
	f := &ecmFeed{system: system, index: index, stream: system.OpenECMs(g.services)}
	f.ctx, f.cancel = context.WithCancel(s.Ctx)
	// An ECM that holds only later keys must be preceded by those that hold this one.
	timing := s.states[index].Timing
	f.wanted = g.number - uint32(max(timing.Lead-timing.PerMessage+1, 0))
	if timing.MaxCompute > 0 {
		f.ask(s, g)
	}
	return f
}

func (f *ecmFeed) close(closing *sync.WaitGroup) {
	f.cancel()
	closing.Go(func() {
		if f.request != nil {
			<-f.request.done
		}
		f.stream.Close()
	})
}

func (f *ecmFeed) delay(s *stage) time.Duration {
	timing := &s.states[f.index].Timing
	if timing.Lead == 0 && timing.DelayStart >= 0 {
		return -shortestLead
	}
	return timing.DelayStart
}

// ask requests the wanted ECM.
func (f *ecmFeed) ask(s *stage, g *group) {
	state := s.states[f.index]
	req := ca.ECMRequest{Number: f.wanted, Duration: max(s.cfg.CryptoPeriod, s.duration(g))}
	for back := state.Timing.PerMessage - 1; back >= 0; back-- {
		req.Periods = append(req.Periods, s.period(g, f.wanted+uint32(state.Timing.Lead-back)))
	}
	r := &request{done: make(chan struct{}), madeAt: time.Now(), streamAt: s.Now}
	f.request, f.revision = r, state.Revision
	answer := func() {
		r.packets, r.err = f.stream.ECM(f.ctx, req)
		close(r.done)
	}
	if state.Timing.MaxCompute == 0 {
		answer()
	} else {
		go answer()
	}
}

// await waits for the answer until d has passed since the request.
func (f *ecmFeed) await(s *stage, d time.Duration) {
	if r := f.request; !r.answered() {
		limit := answerPatience + s.states[f.index].Timing.MaxCompute
		select {
		case <-r.done:
		case <-f.ctx.Done():
		case <-time.After(min(d, limit) - time.Since(r.madeAt)):
		}
	}
}

// awaitFirst puts the ECMs for the opening on air.
func (f *ecmFeed) awaitFirst(s *stage, g *group) error {
	for !after(f.wanted, g.number) {
		if f.request == nil {
			f.ask(s, g)
		}
		if f.await(s, time.Hour); !f.request.answered() {
			return errors.New("it does not answer")
		}
		if f.request.err != nil {
			return f.request.err
		}
		f.goOnAir(s, g)
	}
	return nil
}

// fetch asks for the next ECM and puts it on air, each when it is time. The
// present period is to last until end.
func (f *ecmFeed) fetch(s *stage, g *group, end time.Duration) {
	state := &s.states[f.index]
	if f.playing && state.Timing.MaxCompute == 0 && f.revision != state.Revision && f.wanted == g.number+1 {
		f.wanted--
	}
	for {
		due := f.due(s, g, end)
		if f.request == nil && (due || state.Timing.MaxCompute > 0) && (!f.failing || time.Now().After(f.retryAt)) {
			f.ask(s, g)
		}
		if f.request == nil {
			return
		}
		// Stream time may not outrun the wall clock while an answer is needed. A
		// file thus waits for its ECMG, and a live stream does not.
		if (due || s.Now >= end) && !f.failing {
			f.await(s, s.Now-f.request.streamAt)
		}
		if !f.request.answered() {
			return
		}
		if err := f.request.err; err != nil {
			s.Log.Warn("cannot get an ECM", "system", f.system.Name(), "services", g.services, "error", err)
			f.request, f.failing, f.retryAt = nil, true, time.Now().Add(retryInterval)
			return
		}
		if f.failing = false; !due {
			return
		}
		f.goOnAir(s, g)
	}
}

// due reports whether the wanted ECM should be on air by now.
func (f *ecmFeed) due(s *stage, g *group, end time.Duration) bool {
	switch delay := f.delay(s); {
	case after(g.number, f.wanted):
		return true
	case f.wanted == g.number:
		return s.Now >= g.started+delay || !f.playing
	default:
		return f.wanted == g.number+1 && delay < 0 && s.Now >= end+delay
	}
}

func (f *ecmFeed) goOnAir(s *stage, g *group) {
	f.packets, f.request = f.request.packets, nil
	f.playing = !after(g.number, f.wanted)
	f.since, f.repeatDue, f.sent = s.Now, s.Now, false
	f.wanted++
	f.queue(s, g)
	if s.Opened && !s.Outbox.HadNull() {
		// A mere hope of null packets must not stretch a period.
		s.Outbox.Insert(stream.TableRank, s.Out)
		s.Outbox.Insert(stream.ECMRank, s.Out)
	}
}

func (f *ecmFeed) waiting(s *stage, g *group) bool {
	return len(g.ecmPIDs) > 0 && s.Outbox.Waiting(g.ecmPIDs[f.index])
}

func (f *ecmFeed) noteSent(s *stage, g *group) {
	if f.playing && !f.sent && !f.waiting(s, g) {
		f.sent, f.sentAt = true, s.Now
	}
}

func (f *ecmFeed) repeat(s *stage, g *group) {
	if f.noteSent(s, g); s.Now >= f.repeatDue && !f.waiting(s, g) {
		f.queue(s, g)
	}
}

func (f *ecmFeed) queue(s *stage, g *group) {
	interval := cmp.Or(s.states[f.index].Timing.Repeat, s.cfg.ECMInterval)
	if f.repeatDue += interval; f.repeatDue <= s.Now {
		f.repeatDue = s.Now + interval
	}
	if len(g.ecmPIDs) > 0 {
		s.Outbox.Queue(stream.ECMRank, g.ecmPIDs[f.index], f.packets, s.Out)
	}
}

// lacksECM reports whether the system, and not the play-out, holds up the key change.
func (f *ecmFeed) lacksECM(g *group) bool {
	return f.failing || f.request != nil && !f.request.answered() && !after(f.wanted, g.number+1)
}

// allowsChange reports whether this system's decoders have had the next key for
// as long as it asks, and whether it is ready to go on from there.
func (f *ecmFeed) allowsChange(s *stage, g *group) bool {
	sent := f.sent && s.Now-f.sentAt >= shortestLead
	if delay := f.delay(s); delay < 0 {
		return f.wanted == g.number+2 && sent && s.Now >= f.since-delay
	}
	return f.wanted == g.number+1 && sent && !f.lacksECM(g)
}
