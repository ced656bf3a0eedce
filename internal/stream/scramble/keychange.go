package scramble

import (
	"slices"
	"time"
)

// maxSlip is how late a key change may come, beyond a step of the clock, and still keep to the grid of periods.
const maxSlip = 150 * time.Millisecond

// A changeState is how far a group has come towards its next key.
type changeState uint8

const (
	running   changeState = iota
	stretched             // the period should have ended, but an ECM is lacking
	decided               // all ECMs are in hand, and the time is set
)

// paceKeys changes g's key if the time has come and every system's decoders have been told the next one.
func (s *stage) paceKeys(g *group) {
	s.playECMs(g)
	if g.change != decided {
		if !s.decideChange(g) {
			return
		}
		s.playECMs(g)
	}
	untold := func(f *ecmFeed) bool { return !f.leftOut && !f.hasToldNextKey(s, g) }
	if s.Now < g.changeAt || slices.ContainsFunc(g.feeds, untold) {
		return
	}
	if g.started = min(s.periodEnd(g), s.Now); s.Now-g.started > s.Step+maxSlip {
		g.started = s.Now
	}
	g.shortPeriods = max(g.shortPeriods-1, 0)
	for _, f := range g.feeds {
		f.air.inStep = f.air.inStep && !f.leftOut
	}
	s.changeKey(g)
	s.playECMs(g)
}

func (s *stage) playECMs(g *group) {
	for _, f := range g.feeds {
		f.play(s, g)
		f.noteSent(s, g)
		if f.leftOut && f.air.inStep && f.isReady(g) {
			f.leftOut = false
			s.Log.Info("a CA system that was left out is back", "system", f.system.Name(), "services", g.services)
		}
	}
}

// isReady reports whether the system can go on into the next period.
func (f *ecmFeed) isReady(g *group) bool {
	if f.inLine() {
		return f.failure == nil
	}
	return f.has(g.number + 1)
}

// duration returns the length of g's present period, which every system must accept.
func (s *stage) duration(g *group) time.Duration {
	d := s.cfg.CryptoPeriod
	if g.shortPeriods > 0 {
		d = MinCryptoPeriod
	}
	for i := range s.states {
		timing := &s.states[i].Timing
		d = max(d, timing.MinPeriod, timing.DelayStart.Abs())
	}
	return d
}

// periodEnd keeps to the grid, unless a late start would make the period shorter than a system allows.
func (s *stage) periodEnd(g *group) time.Duration {
	end := g.started + s.duration(g)
	for i := range s.states {
		end = max(end, g.changed+s.states[i].Timing.MinPeriod)
	}
	return end
}

// notice returns how long before a key change the first system has to act on it.
func (g *group) notice() (d time.Duration) {
	for _, f := range g.feeds {
		if start, stop := f.delays(f.made(g.number + 1)); !f.leftOut {
			d = max(d, -start, -stop)
		}
	}
	return d
}

// decideChange sets the time of the next key change, once that can no longer wait
// and every system that is not left out has its ECM.
func (s *stage) decideChange(g *group) bool {
	end := s.periodEnd(g)
	if s.Now+g.notice() < end {
		return false
	}
	var late []*ecmFeed
	for _, f := range g.feeds {
		if f.keepPace(s, g, g.number+1); !f.isReady(g) {
			late = append(late, f)
		}
	}
	if holder := s.holder(g, late, s.Now+g.notice()-end); holder != nil {
		if g.heldBy = holder; s.Now >= end && g.change != stretched {
			g.change = stretched
			s.Log.Warn("an ECM is late, so the crypto-period is stretched", "system", g.heldBy.system.Name(), "services", g.services)
		}
		return false
	}
	for _, f := range late {
		if !f.leftOut {
			f.leftOut = true
			s.Log.Warn("keys change without a CA system, whose viewers lose the picture until it is back", "system", f.system.Name(), "services", g.services)
		}
	}
	if g.change == stretched && len(late) == 0 {
		s.Log.Info("ECMs are back, and keys change again", "services", g.services)
	}
	g.change, g.changeAt = decided, max(end, s.Now+g.notice())
	return true
}

// holder returns a late system that the key must wait for, when it has been frozen for so long.
func (s *stage) holder(g *group, late []*ecmFeed, frozen time.Duration) *ecmFeed {
	if len(late) > 0 && len(late) == len(g.feeds) {
		return late[0] // nobody could follow a change
	}
	outOfPatience := g.shortPeriods > 0 || s.cfg.MaxFreeze != nil && frozen >= *s.cfg.MaxFreeze
	for _, f := range late {
		if givenUp := outOfPatience && f.lost(); !f.leftOut && !givenUp {
			return f
		}
	}
	return nil
}
