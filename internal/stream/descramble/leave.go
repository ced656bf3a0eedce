package descramble

import (
	"time"

	"github.com/keyladder/keyladder/internal/stream"
	"github.com/keyladder/keyladder/ts"
)

// cardInterval is how often the client is asked whether it has a new card.
const cardInterval = time.Second

// A choice is what becomes of a scrambled packet.
type choice uint8

const (
	useKey choice = iota
	noKey         // wait for one, and then leave it scrambled
	tooOld        // its key was last sent before the input began
)

func (s *stage) Leave(p ts.Packet) bool {
	pid := &s.pids[p.PID()]
	if s.staleSoon && pid.role != component {
		s.Plan()
	}
	if pid.role == table && !s.tableRead {
		if s.tableRead = true; s.Guide.Now.Push(p) {
			s.Plan()
		}
	}
	// Whether a PMT keeps its CA_descriptors depends on ECMs that follow it.
	if len(s.pending) > 0 {
		return false
	}
	if p.Scrambling() < ts.EvenKey && !pid.isClear && len(p.Payload()) > 0 {
		s.turnClear(p.PID(), pid)
	}
	if pid.service == nil && pid.sources != nil && stream.IsHandOver(p) {
		pid.endTrail()
		s.Stale = true
	}
	if pid.role != component && pid.role != null {
		s.followSections(p, pid)
	}
	switch pid.roleOf(p, s.Rewriter.Claimed(p.PID())) {
	case component:
		if !s.leaveComponent(p, pid) {
			return false
		}
	case null:
		s.Outbox.Null(p, s.Out)
	case table:
		s.Rewriter.Rewrite(p, s.Out)
	case serviceInfo:
		s.PatchSI(p)
	case caMessages:
		s.leaveCA(p, pid)
	case doubled:
		if !s.leaveDoubled(p, pid.merger) {
			return false
		}
	}
	s.tableRead = false
	return true
}

// followSections takes a packet on a PID of sections. A counter that
// matches across a cut does not make it the rest of a table.
func (s *stage) followSections(p ts.Packet, pid *pidState) {
	track := &pid.sections
	continuesPMT := pid.role == table && p.PID() > ts.CATPID && track.started && len(p.Payload()) > 0
	if track.follow(p); p.UnitStart() {
		track.startedIn = s.Era()
	} else if continuesPMT && s.Since(track.startedIn) == stream.Cut {
		track.stray = track.stray || !s.Guide.Now.IsPartOfPMT(p)
	}
}

// roleOf goes by the packet where that belies the tables.
func (pid *pidState) roleOf(p ts.Packet, rewritten bool) role {
	switch {
	case pid.role == null:
	case pid.role == doubled && !p.UnitStart():
	case p.Scrambling() >= ts.EvenKey && (pid.role == table || !p.Damaged()):
		return component
	case pid.sections.stray && pid.role != serviceInfo:
		return component // another source has other uses for the PID
	case pid.role == table && pid.service != nil && !rewritten:
		return component // a stale entry of the PAT names a component's PID
	}
	return pid.role
}

// turnClear takes the first clear payload of a PID, or the first after scrambled ones.
func (s *stage) turnClear(number ts.PID, pid *pidState) {
	if pid.chain != 0 {
		s.batch.checkpoints = append(s.batch.checkpoints, checkpoint{index: s.Out.Len(), pid: number})
	}
	pid.isClear, pid.chain, pid.epoch = true, 0, 0
	s.Stale = s.Stale || pid.service == nil && pid.sources != nil
}

func (s *stage) Advance() {
	s.epoch++
	s.advancedAt = s.Left
	s.Outbox.InsertOverdue(s.Out)
	if s.Now >= s.cardsDue {
		s.cardsDue = s.Now + cardInterval
		for id := range s.unhandled {
			s.Stale = s.Stale || s.cfg.Client.Handles(id)
		}
	}
}

func (s *stage) leaveCA(p ts.Packet, pid *pidState) {
	if pid.emms != nil {
		pid.emms.Push(p, func(section ts.Section) { s.takeEMM(section) })
	}
	if src := pid.ecms; src != nil {
		src.counter.follow(p)
		src.assembler.Push(p, func(section ts.Section) {
			if isECM(section) {
				s.takeECM(src, section, src.counter.sighting(false))
			}
		})
	}
	if pid.remove {
		s.Outbox.Restore(p, s.Out)
	} else {
		s.Out.Append(p)
	}
}

func (s *stage) leaveComponent(p ts.Packet, pid *pidState) bool {
	if p.Scrambling() < ts.EvenKey {
		if p.UnitStart() {
			pid.clearPES = stream.HasPESHeader(p.Payload())
		}
		s.Out.Append(p)
		return true
	}
	pid.isClear = false
	if p.UnitStart() {
		pid.trail.Touch()
	}
	if p.Damaged() && pid.service == nil && pid.era != s.Era() {
		s.Out.Append(p)
		return true
	}
	switch pid.standing = s.weigh(p, pid); pid.standing {
	case keysAwaitEvidence:
		return false
	case keysInDoubt:
		s.leaveScrambled(p, pid, errInDoubt)
		return true
	}
	switch choice, chain := s.choose(p, pid); {
	case choice == useKey && pid.standing == keysMisfit:
		pid.epoch, pid.inBadUnit = 0, p.UnitStart()
		s.leaveScrambled(p, pid, errInDoubt)
	case choice == useKey:
		s.descramble(p, pid, chain)
	case choice == tooOld:
		s.dropTooOld(p, pid)
	case p.Damaged():
		s.Out.Append(p)
	case !pid.overdue && pid.hasHope():
		return false
	default:
		s.leaveScrambled(p, pid, nil)
	}
	return true
}

func (s *stage) choose(p ts.Packet, pid *pidState) (_ choice, chain uint64) {
	switch {
	case !pid.wanted:
		return noKey, 0
	case s.fixed != nil:
		return s.chooseFixedKey(p, pid)
	}
	return s.chooseSlot(p, pid)
}

func (s *stage) descramble(p ts.Packet, pid *pidState, chain uint64) {
	if pid.leftScrambled {
		pid.leftScrambled, s.staleSoon = false, true
	}
	if pid.failure != nil {
		pid.failure.mended, pid.failure = true, nil
	}
	pid.overdue = pid.overdue && s.fixed != nil
	p = s.Out.Append(p)
	s.noteKeys(p, pid, chain)
	pid.mark, pid.continuity, s.lastDescrambled = p.Scrambling(), p.Continuity(), p.PID()
	pid.packets++
	p.SetScrambling(ts.Clear)
	if pid.fixed.key != nil {
		s.batch.fixed.Add(pid.fixed.key, p.Payload())
	} else {
		s.batch.chip.Add(pid.slot, p.Payload())
	}
}

// dropTooOld leaves out a packet whose key no later ECM holds. At the start of the input that is no loss.
func (s *stage) dropTooOld(p ts.Packet, pid *pidState) {
	if pid.packets == 0 && s.isJoining() {
		if !pid.joinedLate {
			s.Log.Info("dropped packets whose key was sent before the input began", "pid", p.PID())
		}
		pid.joinedLate = true
	} else {
		s.miss(p.PID(), errKeyLost)
	}
	s.noteChain(p, pid, 0, s.Out.Len())
	s.Dropped++
	s.Outbox.Vacate(p, s.Out)
}

// isJoining reports whether the first ECMs may still be on their way.
func (s *stage) isJoining() bool {
	if s.Since(1) > stream.Loss {
		return false
	}
	return s.Now < stream.JoiningTime || s.Now < s.cfg.KeyWait && !s.Horizon().Closed
}

// leaveScrambled lets out p as it is. With no reason, the PID's missing link is the reason.
func (s *stage) leaveScrambled(p ts.Packet, pid *pidState, reason error) {
	if !pid.leftScrambled {
		pid.leftScrambled, s.staleSoon = true, true
	}
	if pid.wanted {
		s.miss(p.PID(), reason)
	}
	s.noteKeys(s.Out.Append(p), pid, 0)
}
