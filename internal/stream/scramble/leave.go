package scramble

import (
	"github.com/keyladder/keyladder/internal/stream"
	"github.com/keyladder/keyladder/internal/stream/psi"
	"github.com/keyladder/keyladder/ts"
)

// minScrambled is the shortest payload that CSA changes. Other scramblers leave
// shorter ones marked as clear.
const minScrambled = 8

func (s *stage) Leave(p ts.Packet) bool {
	pid := &s.pids[p.PID()]
	switch {
	case pid.action == null:
		s.Outbox.Null(p, s.Out)
	case p.Damaged():
		s.leaveDamaged(p, pid)
	case len(p.Payload()) == 0 && p.AdaptationField() != nil:
		s.act(p, pid)
	default:
		return s.leavePayload(p, pid)
	}
	return true
}

// leavePayload takes p through all that it may have to wait for: evidence after a
// break, the truth of its scrambling bits, and a PMT.
func (s *stage) leavePayload(p ts.Packet, pid *pidState) bool {
	if s.read != s.Left+1 {
		s.read = s.Left + 1
		s.readPacket(p, pid)
	}
	speaksForItself := pid.action == table && !p.UnitStart() && s.Guide.Now.IsPartOfPMT(p)
	if !speaksForItself && !s.isSure(p, pid) {
		if pid.gaveUp != s.Era() {
			return false
		}
		if !s.withhold(p, pid) {
			return true
		}
	}
	if ofOthers := pid.listed && pid.bystander; isMarked(p) && !ofOthers {
		if !s.knowsMarks(p, pid) {
			return false
		}
		if pid.marks == unproven {
			s.drop(p, pid, errUnprovenMarks)
			return true
		}
	}
	foreign := isMarked(p) && pid.marks != bogus
	if pid.action == undecided && !foreign {
		return false
	}
	s.followForeign(p, pid, foreign)
	s.act(p, pid)
	return true
}

// readPacket learns from a packet the first time that it comes up to leave.
func (s *stage) readPacket(p ts.Packet, pid *pidState) {
	s.shake(p.PID(), pid)
	if p.UnitStart() {
		if pid.trail.Touch(); pid.era == s.Era() {
			pid.gaveUp = 0
		}
		pid.noteMarks(p)
		s.learn(p, pid)
		_, isPES := streamID(p)
		pid.midUnit = isPES && judge(pid.declared.content, pid.content) == media
	}
}

// followForeign follows a component as it goes in and out of another system's
// scrambling. The PMT follows too, so that no decoder tries our key on theirs.
func (s *stage) followForeign(p ts.Packet, pid *pidState, foreign bool) {
	if isMarked(p) && pid.isScrambled() && !foreign {
		p.SetScrambling(ts.Clear)
	}
	if foreign != pid.foreign && (foreign || len(p.Payload()) >= minScrambled) {
		pid.foreign = foreign
		s.Plan()
	}
	if isMarked(p) && pid.action == pass && !foreign && !pid.bystander {
		p.SetScrambling(ts.Clear) // or the decoders of its service would descramble it
	}
}

// act does to p what the plan says.
func (s *stage) act(p ts.Packet, pid *pidState) {
	if pid.handOver {
		pid.handOver = false
		s.Outbox.HandOver(p, s.Out)
	}
	if s.mayEndOldUnit(p, pid) {
		s.drop(p, pid, errOldUnit)
		return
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
	case table:
		s.leaveTable(p)
	case serviceInfo:
		s.PatchSI(p)
	case pass:
		pid.underKey = false
		s.Rewriter.Pass(p, s.Out)
	default:
		showsNothing := len(p.Payload()) == 0 && p.AdaptationField() != nil || isMarked(p) && pid.foreign
		if showsNothing {
			s.Out.Append(p)
		} else {
			s.drop(p, pid, s.whyUnnamed())
		}
	}
}

// leaveDamaged never waits, since no field of p can be trusted. It goes by the plan
// only where p is like the PID's other packets, and no break has cast doubt on that.
func (s *stage) leaveDamaged(p ts.Packet, pid *pidState) {
	switch {
	case pid.isScrambled() && isMarked(p) == pid.foreign:
	case pid.isScrambled(), pid.action == undecided, pid.action == drop, s.Since(pid.era) > stream.Loss && s.Era() > 1:
		s.Log.Warn("dropped a damaged packet that might hold clear video or audio", "pid", p.PID())
		s.leaveOut(p, pid)
		return
	}
	s.act(p, pid)
}

func (s *stage) leaveTable(p ts.Packet) {
	if s.Guide.Now.Push(p) {
		var unedited []*psi.Service // PMTs that came ahead of their PAT
		if p.PID() == ts.PATPID {
			unedited = s.Guide.Now.News()
		}
		s.changes.tables, s.changes.keys = true, s.changes.keys || len(unedited) > 0
		s.replan()
		s.resendAtOnce(unedited)
	}
	if p.PID() == ts.CATPID && p.UnitStart() {
		s.catDue = s.Now + catInterval
	}
	if otherUse := p.UnitStart() && p.PID() > ts.CATPID && !psi.StartsPMT(p); otherUse && s.JustBroke() && s.Jumped(p.PID()) {
		s.Outbox.SetContinuity(p.PID(), stream.ContinuityBefore(p)) // a later jump would look like another break
	}
	mayBeOld := s.JustBroke() && !p.UnitStart()
	if s.Rewriter.Rewrite(p, s.Out); mayBeOld {
		s.Outbox.Insert(stream.TableRank, s.Out) // as in Break
	}
	s.sendChanges()
}

func (s *stage) scramble(p ts.Packet, pid *pidState) {
	if len(p.Payload()) == 0 {
		s.leaveEmpty(p, pid)
		return
	}
	pid.midUnit, pid.underKey, pid.withheld = true, true, false
	if s.double(p, pid) {
		pid.continuity = p.Continuity()
		pid.packets++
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
	s.noteLoss(p.PID(), errMalformed)
	s.leaveOut(p, pid)
}

// drop leaves out a packet that may be clear video or audio, and cannot be scrambled.
func (s *stage) drop(p ts.Packet, pid *pidState, reason error) {
	if !pid.warnedDrop {
		pid.warnedDrop = true
		s.Log.Warn("dropping what may be video or audio", "pid", p.PID(), "reason", reason)
	}
	joining := s.Now < stream.JoiningTime && s.Era() == 1 && !s.Hold.Full() && !pid.listed
	if !joining && !s.isBitError(pid) {
		s.noteLoss(p.PID(), reason)
	}
	s.leaveOut(p, pid)
}

// isBitError reports whether a PID is no more than one damaged header in a steady stream.
func (s *stage) isBitError(pid *pidState) bool {
	steady := s.Era() == 1 || s.Since(s.Era()-1) == stream.Loss
	return pid.arrivals < 2 && pid.content != media && steady && !s.Horizon().Closed
}

func (s *stage) leaveOut(p ts.Packet, pid *pidState) {
	s.Dropped++
	pid.missed++
	// After a break the PID may be the clock of tables that are yet to come.
	if _, hasPCR := p.PCR(); hasPCR && (pid.isClock || s.Era() > 1) && !p.Damaged() {
		s.Outbox.KeepAdaptationField(p, s.Out)
	} else {
		s.Outbox.Vacate(p, s.Out)
	}
}
