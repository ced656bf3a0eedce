package scramble

import (
	"github.com/keyladder/keyladder/internal/stream"
	"github.com/keyladder/keyladder/ts"
)

// A marking is what a PID's scrambling bits have proved to mean.
type marking uint8

const (
	untested marking = iota
	genuine          // another system has scrambled it
	bogus            // it is clear all the same
	unproven         // nothing has shown which
)

func isMarked(p ts.Packet) bool { return p.Scrambling() >= ts.EvenKey && len(p.Payload()) > 0 }

// markingOf tells what a marked packet that starts a unit shows.
func markingOf(start ts.Packet) marking {
	if _, isPES := streamID(start); isPES {
		return bogus
	}
	return genuine
}

// noteMarks tests the marks afresh at each unit start.
func (pid *pidState) noteMarks(p ts.Packet) {
	switch {
	case !stream.StartsUnit(p):
	case isMarked(p):
		pid.marks = markingOf(p)
	case pid.marks != genuine || !pid.signalled: // some systems leave PES headers clear
		pid.marks = untested
	}
}

// knowsMarks reports whether it is settled what the mark on p means. The next unit
// start tells. Without one that does, a CA_descriptor is believed.
func (s *stage) knowsMarks(p ts.Packet, pid *pidState) bool {
	if pid.marks != untested {
		return true
	}
	switch start, _ := s.NextStart(p, p.PID()); {
	case start != nil && isMarked(start):
		pid.marks = markingOf(start)
	case start == nil && pid.gaveUp != s.Era():
		return false
	case pid.signalled, start == nil && s.sawForeign:
		pid.marks = genuine
	default:
		pid.marks = unproven
	}
	return true
}
