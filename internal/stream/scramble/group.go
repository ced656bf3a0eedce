package scramble

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/internal/cipher/payload"
	"github.com/keyladder/keyladder/internal/stream"
	"github.com/keyladder/keyladder/klad"
	"github.com/keyladder/keyladder/ts"
)

// A group is the services that share one sequence of control words.
type group struct {
	services  []uint16
	announced bool       // by a PMT; without one ECMs would be strays, so the period lasts
	ecmPIDs   []ts.PID   // one for each system
	feeds     []*ecmFeed // likewise; nil while they are to be opened

	number           uint32 // of the period in use
	key, previousKey *payload.Key
	mark             ts.Scrambling
	keyChanges       uint64 // not yet in the tally

	began, lastRun time.Duration // the first and the last time at which it was announced
	changed        time.Duration // when the period in use began
	started        time.Duration // and when it should have, by the grid of periods
	change         changeState
	changeAt       time.Duration // once that is decided
	heldBy         *ecmFeed      // while the period is stretched

	drawn        map[uint32]ca.Period
	undrawn      uint32 // the first period whose seed nobody knows
	shortPeriods int    // still to come
}

// after reports whether period a comes after b. Their numbers wrap.
func after(a, b uint32) bool { return int32(a-b) > 0 }

// startGroups gives new groups their first key, and opens the ECM streams that are lacking.
func (s *stage) startGroups() {
	for _, g := range s.groups {
		if g.feeds != nil {
			continue
		}
		isNew := g.key == nil
		if isNew {
			g.began, g.changed, g.started, g.drawn = s.Now, s.Now, s.Now, map[uint32]ca.Period{}
		}
		if isNew && s.cfg.Schedule == nil {
			s.useKey(g)
		}
		g.change = running // the new streams have no ECM in hand
		for i := range s.cfg.Systems {
			g.feeds = append(g.feeds, newECMFeed(s, g, i))
		}
		if s.cfg.Schedule != nil {
			s.joinSchedule(g)
		}
	}
}

func (s *stage) closeFeeds(g *group) {
	for _, feed := range g.feeds {
		feed.close()
	}
	g.feeds = nil
}

func (s *stage) closeGroups() {
	for _, g := range s.groups {
		s.closeFeeds(g)
	}
	s.requests.Wait()
}

// period returns period n of g, and draws it if nobody has asked for it before.
func (s *stage) period(g *group, n uint32) ca.Period {
	period, ok := g.drawn[n]
	if !ok {
		period = s.draw(g, n)
		if g.drawn[n] = period; !after(g.undrawn, n) {
			g.undrawn = n + 1
		}
	}
	return period
}

func (s *stage) draw(g *group, n uint32) ca.Period {
	if s.cfg.Schedule != nil {
		return s.cfg.Schedule.Period(g.services[0], n)
	}
	var senders []klad.SenderKey
	for _, state := range s.states {
		senders = append(senders, state.Senders...)
	}
	return ca.Period{Number: n, Algorithm: s.cfg.Algorithm, Seed: klad.NewSeed(), Senders: klad.SortSenders(senders)}
}

func (s *stage) useKey(g *group) {
	key, err := payload.NewKey(s.cfg.Algorithm, s.period(g, g.number).ControlWord())
	if err != nil {
		panic(err) // klad derives only keys of the algorithm's size
	}
	g.key, g.previousKey, g.mark = key, g.key, ts.EvenKey+ts.Scrambling(g.number&1)
	remembered := 1
	for _, state := range s.states {
		remembered = max(remembered, state.Timing.PerMessage)
	}
	for n := range g.drawn {
		if after(g.number-uint32(remembered), n) {
			delete(g.drawn, n)
		}
	}
}

func (s *stage) changeKey(g *group) {
	g.number++
	g.keyChanges++
	g.changed, g.change = s.Now, running
	s.useKey(g)
}

// cutShort cuts short every period whose seed has been given out.
func (g *group) cutShort() { g.shortPeriods = int(g.undrawn - g.number) }

// runGroup plays g's ECMs and changes its key, each when it is time.
func (s *stage) runGroup(g *group) {
	switch {
	case !g.announced:
		s.rest(g)
		return
	case s.cfg.Schedule != nil:
		s.followSchedule(g)
	default:
		s.paceKeys(g)
	}
	g.lastRun = s.Now
	for _, f := range g.feeds {
		if f.air.ecm != nil && !f.isOver(s, g) {
			f.repeat(s, g, s.Now)
		}
	}
}

// rest keeps the period of a group that no PMT announces. Its last ECMs play on
// for their transition_delay_stop.
func (s *stage) rest(g *group) {
	g.began, g.changed, g.started = s.Now, s.Now, s.Now
	for _, f := range g.feeds {
		if s.Now < g.lastRun+f.state.Timing.TransitionStop.Or(0) {
			f.repeat(s, g, s.Now)
		}
	}
}

var errNoECM = errors.New("it has no ECM")

// lacksFirstECM reports whether the key waits for some system whose decoders have yet to get any.
func (g *group) lacksFirstECM() bool {
	return slices.ContainsFunc(g.feeds, func(f *ecmFeed) bool { return !f.air.inStep && !f.leftOut })
}

// problem returns what is wrong with the keys of services that decoders can play, or nil.
func (g *group) problem() error {
	var problems []string
	if g.change == stretched {
		problems = append(problems, "an ECM is late, so its crypto-period is stretched for the "+g.heldBy.system.Name())
	}
	for _, f := range g.feeds {
		if f.leftOut {
			problems = append(problems, fmt.Sprintf("the %s is left out, so the viewers of CA system 0x%04X have no keys", f.system.Name(), f.system.SystemID()))
		}
	}
	if problems == nil {
		return nil
	}
	return errors.New(strings.Join(problems, "; "))
}

// replay has the ECMs sent anew, on PIDs that have moved. No key changes before they are out.
func (g *group) replay() {
	for _, feed := range g.feeds {
		feed.air.sent, feed.air.repeatDue = false, 0
	}
}

// finishECMs sees to it that a service which has only just begun gets its ECM too.
func (s *stage) finishECMs() {
	for _, g := range s.groups {
		if g.previousKey == nil && slices.ContainsFunc(g.feeds, func(f *ecmFeed) bool { return !f.air.sent }) {
			g.began = -time.Hour // there is no waiting for a transition_delay_start
			s.runGroup(g)
			s.Outbox.Insert(stream.ECMRank, s.Out)
		}
	}
}

func (s *stage) eachFeed(do func(*group, *ecmFeed)) {
	for _, g := range s.groups {
		for _, f := range g.feeds {
			do(g, f)
		}
	}
}
