package scramble

import (
	"slices"

	"github.com/keyladder/keyladder/internal/stream"
	"github.com/keyladder/keyladder/internal/stream/psi"
	"github.com/keyladder/keyladder/ts"
)

// Break leaves it to each PID to find out at its next packet.
func (s *stage) Break(sign stream.Sign) {
	s.settleTrace()
	s.pids[sign.PID].key = nil // so that Skim leaves the next to leavePayload
	if sign.First {
		s.Outbox.Insert(stream.TableRank, s.Out) // past the break they would look like another
	}
}

// shake makes a PID forget what a break may have changed.
func (s *stage) shake(number ts.PID, pid *pidState) {
	severity := s.Since(pid.shaken)
	if pid.shaken = s.Era(); severity < stream.Gap {
		return
	}
	pid.key = nil // so that no packet is taken for a duplicate of one from before
	pid.revisable, pid.marks = true, untested
	switch {
	case severity < stream.Cut, pid.listed:
	case pid.group != nil && pid.group != s.fixed && s.Jumped(number):
		pid.endTrail()
		pid.declared = declaration{}
		s.Plan()
	case pid.declared != declaration{} && s.Jumped(number):
		pid.declared, pid.wait = declaration{}, fresh // a PMT that has gone cannot vouch for a new source
		s.Plan()
	case pid.wait != fresh:
		pid.wait = fresh
		s.Plan()
	}
}

// isSure reports whether the plan for the PID is known to hold for p. What is
// scrambled is safe either way. Anything else needs evidence after a break.
func (s *stage) isSure(p ts.Packet, pid *pidState) bool {
	if pid.era != s.Era() && (pid.isScrambled() || !s.cfg.choosesServices() || s.findEvidence(p, pid)) {
		pid.era = s.Era()
	}
	return pid.era == s.Era()
}

func (s *stage) findEvidence(p ts.Packet, pid *pidState) bool {
	patient := pid.gaveUp != s.Era()
	mayWorsen := patient && s.MayWorsen()
	// The rewriter would swallow whatever else has come onto a table's PID.
	tornTable := patient && pid.action == table && s.Jumped(p.PID())
	if s.Since(pid.era) == stream.Loss && !mayWorsen && !tornTable {
		return true
	}
	start, index := s.nextStart(p)
	betweenBreaks := s.Jumped(p.PID()) && s.JumpsBefore(p.PID(), index)
	// Other sections on a PMT's PID would be packed anew, though the PID may be a PMT's no more.
	mayLeaveTables := tornTable && start != nil && p.PID() > ts.CATPID && !psi.StartsPMT(start)
	if start != nil && !betweenBreaks && !mayLeaveTables && s.isHarmless(sniff(start, pid.declared.content)) {
		s.learn(start, pid)
		return true
	}
	if mayWorsen || !s.hasTables(pid, patient) {
		return false
	}
	if start != nil {
		s.learn(start, pid)
		return true
	}
	// A PMT may call video anything, so it cannot vouch for a component of a chosen service.
	// Only a long silence can, since video and audio start a PES packet more often.
	if pid.action == pass && !pid.bystander {
		cutShort := pid.listed && (s.Horizon().Closed || s.Ended && s.Era() > 1)
		return !patient && !cutShort
	}
	if pid.action == table || pid.action == serviceInfo {
		cutShort := p.PID() >= firstFreePID && s.Jumped(p.PID()) && s.Horizon().Closed
		return !patient && !cutShort
	}
	return true
}

// nextStart is NextStart, but takes p's own start however short it is.
func (s *stage) nextStart(p ts.Packet) (start ts.Packet, index uint64) {
	if p.UnitStart() && p.Scrambling() < ts.EvenKey {
		return p, s.Left
	}
	return s.NextStart(p, p.PID())
}

// isHarmless reports whether such content may pass, whichever service it is of.
func (s *stage) isHarmless(c content) bool {
	return c != unknown && c != privateMedia && !s.cfg.wants(c)
}

// hasTables reports whether the tables that speak for the PID have come since the
// break. It brings them forward if they are in the hold.
func (s *stage) hasTables(pid *pidState, patient bool) bool {
	switch now := &s.Guide.Now; {
	case s.TablesKnown():
		return true
	case patient:
		if !s.SurveyTables() {
			return false
		}
		s.adoptTables()
		return true
	case !now.HeardPAT(), pid.listed && !now.HeardPMT(pid.listedBy):
		return false
	default:
		return !slices.ContainsFunc(s.services, func(svc *service) bool {
			return svc.chosen && svc.Section != nil && !now.HeardPMT(svc.ID)
		})
	}
}

// adoptTables goes by the tables that were found in the hold, and sends those that
// have changed ahead of the packets that waited for them.
func (s *stage) adoptTables() {
	newPAT, changed := s.AdoptTables()
	if !newPAT && changed == nil {
		return
	}
	s.changes.tables, s.changes.urgent = true, true
	for _, svc := range changed {
		s.pids[svc.PID].content = sections // whatever it carried before the break
	}
	s.replan()
	if newPAT {
		s.Rewriter.Claim(ts.PATPID)
		s.Rewriter.Send(ts.PATPID, s.Guide.Now.PAT, s.Out)
	}
	s.resendAtOnce(changed)
	s.sendChanges()
}

// mayEndOldUnit reports whether p may be the old source's video or audio, on a
// PID to which the new source's tables have given a use that leaves it clear.
func (s *stage) mayEndOldUnit(p ts.Packet, pid *pidState) bool {
	switch {
	case len(p.Payload()) == 0:
		return false
	case pid.action == table:
		return pid.midUnit && !s.Guide.Now.IsPartOfPMT(p)
	}
	return pid.action == pass && (pid.continuesWithheld(p) || pid.scrambledIn >= s.BrokeIn() && s.AheadOfSwitch())
}

// continuesWithheld reports whether p follows on from a packet that was dropped for want of evidence.
func (pid *pidState) continuesWithheld(p ts.Packet) bool {
	pid.withheld = pid.withheld && !p.UnitStart() && stream.ContinuityBefore(p)&0x0F == pid.continuity
	if pid.withheld {
		pid.continuity = p.Continuity()
	}
	return pid.withheld
}

// withhold deals with a packet for which no evidence has come in time. It reports
// whether the packet may go on, to be scrambled.
func (s *stage) withhold(p ts.Packet, pid *pidState) bool {
	if pid.listed && !pid.bystander {
		pid.content, pid.revisable, pid.era = media, true, s.Era()
		s.Plan()
		return true
	}
	pid.withheld, pid.continuity = true, p.Continuity()
	s.drop(p, pid, s.whyNoTables())
	return false
}
