package scramble

import (
	"slices"
	"time"
)

// In a pair the schedule decides when keys change, and nothing may hold that up.
// ECMs change in the middle of a period, so that around either kind of change
// each scrambler's ECM holds the key that the other is using.

func (s *stage) ecmTurn() time.Duration { return s.cfg.CryptoPeriod / 2 }

func (s *stage) scheduled() (number uint32, elapsed time.Duration) {
	return s.cfg.Schedule.At(s.Now, s.Clock.Now()-s.Now)
}

// joinSchedule gives g the key and the ECM that the other scrambler has now,
// whatever g has had before.
func (s *stage) joinSchedule(g *group) {
	number, elapsed := s.scheduled()
	if g.key == nil || after(number, g.number) {
		g.number = number
	} else if number != g.number {
		elapsed = 0
	}
	g.changed = s.Now - elapsed
	clear(g.drawn)
	s.useKey(g)
	for _, f := range g.feeds {
		if f.wanted, f.air = g.number, (airing{inStep: true}); elapsed < s.ecmTurn() {
			f.wanted--
		}
	}
	if s.Opened && g.announced {
		s.playECMs(g)
		s.insertECMs() // ahead of the first packet under the key
	}
}

// followSchedule moves g on to the period that the schedule has for the leaving packets.
func (s *stage) followSchedule(g *group) {
	number, elapsed := s.scheduled()
	untold := func(f *ecmFeed) bool { return f.air.ecm == nil || f.air.Number != g.number || !f.air.sent }
	switch {
	case after(g.number, number): // a packet that was held can seem older than the one before it
		return
	case number == g.number:
	case number == g.number+1 && !slices.ContainsFunc(g.feeds, untold):
		s.changeKey(g)
	default: // the input has paused, or the clock has jumped
		g.keyChanges++
		s.joinSchedule(g)
		return
	}
	g.changed = s.Now - elapsed
	s.playECMs(g)
	// A period cannot be stretched to wait for a null packet.
	overdue := func(f *ecmFeed) bool { return f.air.ecm != nil && !f.air.sent && s.Now-f.air.since >= s.ecmTurn()/4 }
	if slices.ContainsFunc(g.feeds, overdue) {
		s.insertECMs()
	}
}
