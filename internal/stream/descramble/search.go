package descramble

import (
	"github.com/keyladder/keyladder/internal/stream"
	"github.com/keyladder/keyladder/ts"
)

// A search goes through the hold for the ECMs, the EMMs and the signs of a right
// fixed key that the waiting packets need.
type search struct {
	cursor     stream.Cursor
	assemblers map[ts.PID]*ts.Assembler
}

// searchHold goes on with the search, and reports whether it has found something.
// It stops soon after, since a card keeps only its newest keys.
func (s *stage) searchHold() (found bool) {
	for {
		p := s.Hold.Next(&s.search.cursor)
		if p == nil {
			return found
		}
		pid := &s.pids[p.PID()]
		if s.fixed != nil && pid.wanted && pid.fixed.verdict == untried {
			found = s.tryFixedKey(p, pid) || found
		}
		if pid.ecms == nil && pid.emms == nil {
			if found {
				return true
			}
			continue
		}
		if s.search.assemblers == nil {
			s.search.assemblers = map[ts.PID]*ts.Assembler{}
		}
		if s.search.assemblers[p.PID()] == nil {
			s.search.assemblers[p.PID()] = new(ts.Assembler)
		}
		s.search.assemblers[p.PID()].Push(p, func(section ts.Section) {
			if pid.emms != nil && s.takeEMM(section) {
				found = true
			}
			if src := pid.ecms; src != nil && src.lacksECM() {
				s.takeECM(src, section, true)
				found = found || !src.lacksECM()
			}
		})
	}
}
