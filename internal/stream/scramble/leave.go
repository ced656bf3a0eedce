package scramble

import (
	"github.com/keyladder/keyladder/ts"
)

// minScrambled is the shortest payload that CSA changes. Other scramblers leave
// shorter ones marked as clear.
const minScrambled = 8

func (s *stage) Leave(p ts.Packet) bool {
	pid := &s.pids[p.PID()]
	if pid.waits(p) {
		return false
	}
	if pid.handOver {
		pid.handOver = false
		s.Outbox.HandOver(p, s.Out)
	}
	switch pid.action {
	case scramble, passForeign:
		s.leaveChosen(p, pid)
	case null:
		s.Outbox.Null(p, s.Out)
	case table:
		s.leaveTable(p, pid)
	case serviceInfo:
		s.PatchSI(p)
	case pass:
		s.Rewriter.Pass(p, s.Out)
	case undecided, drop:
		if isOpaque(p) {
			s.Out.Append(p)
		} else {
			s.drop(p, pid)
		}
	}
	return true
}

// isOpaque reports whether p shows no content, whatever its PID carries.
func isOpaque(p ts.Packet) bool {
	return !p.Damaged() && (p.Scrambling() >= ts.EvenKey || len(p.Payload()) == 0 && p.AdaptationField() != nil)
}

func (s *stage) leaveTable(p ts.Packet, pid *pidState) {
	if p.UnitStart() {
		_, pid.inPES = p.StreamID()
	}
	if pid.inPES {
		s.drop(p, pid)
		return
	}
	if s.Guide.Now.Push(p) {
		s.replan()
	}
	if p.PID() == ts.CATPID && p.UnitStart() {
		s.catDue = s.Now + catInterval
	}
	s.Rewriter.Rewrite(p, s.Out)
	s.resendTables()
}

// leaveChosen follows a component as it goes in and out of another system's
// scrambling. The PMT follows too, so that no decoder tries our key on theirs.
func (s *stage) leaveChosen(p ts.Packet, pid *pidState) {
	foreign := p.Scrambling() >= ts.EvenKey
	if foreign != pid.foreign && p.Damaged() {
		s.drop(p, pid)
		return
	}
	if foreign != pid.foreign && (foreign || len(p.Payload()) >= minScrambled) {
		pid.foreign = foreign
		s.replan()
		s.resendTables()
	}
	switch pid.action {
	case scramble:
		s.scramble(p, pid)
	case passForeign:
		if pid.missed++; !pid.warnedForeign {
			pid.warnedForeign = true
			s.Log.Warn("packets that are already scrambled pass untouched", "pid", p.PID())
		}
		s.Out.Append(p)
	default:
		s.drop(p, pid)
	}
}

func (s *stage) scramble(p ts.Packet, pid *pidState) {
	if len(p.Payload()) == 0 {
		s.leaveEmpty(p, pid)
		return
	}
	if g := pid.group; pid.key != g.key {
		// A duplicate must come out the same as its original, across a key change too.
		if duplicate := p.Continuity() == pid.continuity && pid.key == g.previousKey && pid.key != nil; duplicate && !pid.late {
			pid.late = true
		} else {
			pid.key, pid.mark, pid.late = g.key, g.mark, false
		}
	}
	pid.continuity = p.Continuity()
	pid.packets++
	p = s.Out.Append(p)
	p.SetScrambling(pid.mark)
	s.batch.Add(pid.key, p.Payload())
}

// leaveEmpty passes a packet that has only an adaptation field. In a malformed
// one there is no telling where content starts.
func (s *stage) leaveEmpty(p ts.Packet, pid *pidState) {
	if p.AdaptationField() != nil {
		s.Out.Append(p)
		return
	}
	s.Log.Warn("dropped a malformed packet", "pid", p.PID())
	s.Dropped++
	pid.missed++
	s.Outbox.Vacate(p, s.Out)
}

func (s *stage) drop(p ts.Packet, pid *pidState) {
	s.Dropped++
	pid.missed++
	if p.Damaged() {
		s.Log.Warn("dropped a damaged packet that might hold clear video or audio", "pid", p.PID())
	} else if !pid.warnedDrop {
		pid.warnedDrop = true
		s.Log.Warn("dropping what may be video or audio, since no PMT of a known service names its PID", "pid", p.PID())
	}
	if _, hasPCR := p.PCR(); hasPCR && pid.isClock {
		s.Outbox.KeepAdaptationField(p, s.Out)
	} else {
		s.Outbox.Vacate(p, s.Out)
	}
}
