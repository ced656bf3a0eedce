package scramble

import (
	"errors"
	"slices"
	"time"

	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/internal/cipher/payload"
	"github.com/keyladder/keyladder/klad"
	"github.com/keyladder/keyladder/ts"
)

// maxSlip is how late a key change may come, beyond a step of the clock, and still keep to the grid of periods.
const maxSlip = 150 * time.Millisecond

// A group is the services that share one sequence of control words.
type group struct {
	services  []uint16
	announced bool       // by a PMT; until then ECMs would be strays, so the first period lasts
	ecmPIDs   []ts.PID   // one for each system
	feeds     []*ecmFeed // likewise; nil while they are to be opened

	number           uint32 // of the period in use
	started          time.Duration
	key, previousKey *payload.Key
	mark             ts.Scrambling
	keyChanges       uint64 // not yet in the tally

	drawn        map[uint32]ca.Period
	undrawn      uint32 // the first period whose seed nobody knows
	shortPeriods int    // still to come
	stretched    bool
}

// after reports whether period a comes after b. Their numbers wrap.
func after(a, b uint32) bool { return int32(a-b) > 0 }

// startGroups gives new groups their first key, and opens the ECM streams that are lacking.
func (s *stage) startGroups() {
	for _, g := range s.groups {
		if g.key == nil {
			g.started, g.drawn = s.Now, map[uint32]ca.Period{}
			s.useKey(g)
		}
		if g.feeds == nil {
			for i, system := range s.cfg.Systems {
				g.feeds = append(g.feeds, newECMFeed(s, g, i, system))
			}
		}
	}
}

func (s *stage) closeFeeds(g *group) {
	for _, feed := range g.feeds {
		feed.close(&s.closing)
	}
	g.feeds = nil
}

func (s *stage) closeGroups() {
	for _, g := range s.groups {
		s.closeFeeds(g)
	}
	s.closing.Wait()
}

// period returns period n of g, and draws it if nobody has asked for it before.
func (s *stage) period(g *group, n uint32) ca.Period {
	period, ok := g.drawn[n]
	if !ok {
		var senders []klad.SenderKey
		for _, state := range s.states {
			senders = append(senders, state.Senders...)
		}
		period = ca.Period{Number: n, Algorithm: s.cfg.Algorithm, Seed: klad.NewSeed(), Senders: klad.SortSenders(senders)}
		g.drawn[n] = period
		if !after(g.undrawn, n) {
			g.undrawn = n + 1
		}
	}
	return period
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

// cutShort cuts short every period whose seed has been given out.
func (g *group) cutShort() { g.shortPeriods = int(g.undrawn - g.number) }

// duration returns the length of g's present period, which every system must accept.
func (s *stage) duration(g *group) time.Duration {
	d := s.cfg.CryptoPeriod
	if g.shortPeriods > 0 {
		d = MinCryptoPeriod
	}
	for _, state := range s.states {
		d = max(d, state.Timing.MinPeriod, state.Timing.DelayStart.Abs())
	}
	return d
}

// runGroup plays g's ECMs, and changes its key if the time has come and every
// system's decoders have been told the next one.
func (s *stage) runGroup(g *group) {
	if !g.announced {
		g.started = s.Now
		return
	}
	end := g.started + s.duration(g)
	var late *ecmFeed
	for _, feed := range g.feeds {
		feed.fetch(s, g, end)
		if s.Now >= end && !feed.allowsChange(s, g) {
			late = feed
		}
	}
	if s.Now >= end && late == nil {
		if g.stretched {
			s.Log.Info("ECMs are back, and keys change again", "services", g.services)
		}
		if g.started = end; s.Now-end > s.Step+maxSlip {
			g.started = s.Now
		}
		g.number++
		g.keyChanges++
		g.shortPeriods, g.stretched = max(g.shortPeriods-1, 0), false
		s.useKey(g)
		for _, feed := range g.feeds {
			feed.fetch(s, g, g.started+s.duration(g))
		}
	} else if late != nil && late.lacksECM(g) && !g.stretched {
		g.stretched = true
		s.Log.Warn("an ECM is late, so the crypto-period is stretched", "system", late.system.Name(), "services", g.services)
	}
	for _, feed := range g.feeds {
		feed.repeat(s, g)
	}
}

var (
	errNoECM     = errors.New("it has no ECM")
	errStretched = errors.New("an ECM is late, so its crypto-period is stretched")
)

// lacksFirstECM reports whether some system's decoders have yet to get any key.
func (g *group) lacksFirstECM() bool {
	return slices.ContainsFunc(g.feeds, func(f *ecmFeed) bool { return !f.playing })
}

// problem returns what is wrong with the keys of services that decoders can play, or nil.
func (g *group) problem() error {
	if g.stretched {
		return errStretched
	}
	return nil
}

// replay has the ECMs sent anew, on PIDs that have moved. No key changes before they are out.
func (g *group) replay() {
	for _, feed := range g.feeds {
		feed.sent, feed.repeatDue = false, 0
	}
}
