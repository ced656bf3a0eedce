package descramble

import (
	"time"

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
	role := pid.role
	if role == table && (p.Scrambling() >= ts.EvenKey || pid.service != nil && !s.Rewriter.Claimed(p.PID())) {
		role = component // a stale entry of the PAT names a component's PID
	}
	switch role {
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
	}
	s.tableRead = false
	return true
}

func (s *stage) Advance() {
	s.epoch++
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
		src.assembler.Push(p, func(section ts.Section) { s.takeECM(src, section, false) })
	}
	if pid.remove {
		s.Outbox.Restore(p, s.Out)
	} else {
		s.Out.Append(p)
	}
}

func (s *stage) leaveComponent(p ts.Packet, pid *pidState) bool {
	if p.Scrambling() < ts.EvenKey {
		s.Out.Append(p)
		return true
	}
	choice := noKey
	if pid.wanted && s.fixed != nil {
		choice = s.chooseFixedKey(p, pid)
	} else if pid.wanted {
		choice = s.chooseSlot(p, pid)
	}
	switch {
	case choice == useKey:
		if pid.leftScrambled {
			pid.leftScrambled, s.staleSoon = false, true
		}
		pid.overdue = pid.overdue && s.fixed != nil
		s.descramble(p, pid)
	case choice == tooOld:
		s.Log.Info("dropped packets whose key was sent before the input began", "pid", p.PID())
		s.Dropped++
		s.Outbox.Vacate(p, s.Out)
	case p.Damaged():
		s.Out.Append(p)
	case !pid.overdue && pid.hasHope():
		return false
	default:
		s.leaveScrambled(p, pid)
	}
	return true
}

func (s *stage) descramble(p ts.Packet, pid *pidState) {
	pid.mark, pid.continuity = p.Scrambling(), p.Continuity()
	pid.packets++
	p = s.Out.Append(p)
	p.SetScrambling(ts.Clear)
	if pid.fixed.key != nil {
		s.batch.fixed.Add(pid.fixed.key, p.Payload())
	} else {
		s.batch.chip.Add(pid.slot, p.Payload())
	}
}

func (s *stage) leaveScrambled(p ts.Packet, pid *pidState) {
	if !pid.leftScrambled {
		pid.leftScrambled, s.staleSoon = true, true
		if pid.wanted {
			s.noteFailure(p.PID())
		}
	}
	if pid.wanted {
		pid.missed++
	}
	s.Out.Append(p)
}
