package scramble

import (
	"slices"

	"github.com/keyladder/keyladder/internal/message/fault"
	"github.com/keyladder/keyladder/internal/stream/psi"
	"github.com/keyladder/keyladder/ts"
)

// firstFreePID follows those that MPEG and DVB reserve.
const firstFreePID ts.PID = 0x0020

// A service is the plan for one entry of the PAT.
type service struct {
	*psi.Service
	chosen     bool     // as a whole
	components []ts.PID // those that are chosen, for it or for another service
	group      *group
	begun      bool       // components of its next PMT have left under its group's key
	signalled  ts.Section // its PMT as edited
	resend     bool       // its PMT must go out without waiting for the input to repeat it
	tooLong    bool       // the PMT has no room for our descriptors
}

func (s *stage) Plan() {
	s.replan()
	s.sendChanges()
}

// A listing is what the PMTs together say of one PID.
type listing struct {
	action    action
	by        uint16
	listed    bool
	chosen    bool
	signalled bool
	isClock   bool
}

// replan works out the action for every PID afresh from the tables.
func (s *stage) replan() {
	s.settleTrace()
	var listings [ts.NullPID + 1]listing
	entries := s.Listings() // which settles the totals of the old plan's services
	s.services, s.lacksPMT = nil, false
	for _, entry := range entries {
		svc := &service{Service: entry, chosen: s.cfg.choosesAll() || s.Selection.Names(entry.ID)}
		s.services = append(s.services, svc)
		s.expectPMT(entry)
		mayBeChosen := !svc.chosen && s.Selection.MayName(s.Guide.Ahead(), svc.ID)
		if mayBeChosen || svc.chosen && svc.Section == nil {
			s.lacksPMT = true
			continue
		}
		listings[svc.PMT.PCRPID].isClock = true
		for _, c := range svc.PMT.Components {
			s.list(&listings[c.PID], c, svc)
		}
	}
	for i := range s.pids {
		s.planPID(ts.PID(i), &listings[i])
	}
	s.regroup()
	s.chooseTraced()
	s.assignPIDs()
	s.planTrace()
	s.signal()
}

// expectPMT frees the PID of a PMT that has been taken from further on after a
// break, whatever it carried before. Decoders must have the PMT that the plan goes by.
func (s *stage) expectPMT(entry *psi.Service) {
	known := s.byID[entry.ID]
	isNews := entry.Section != nil && (known == nil || !slices.Equal(known.Section, entry.Section))
	if isNews && !entry.Early && s.BrokeRecently() {
		s.pids[entry.PID].content = sections
	}
}

// list adds what one service says of a component. Scrambling wins over waiting, and that over passing.
func (s *stage) list(l *listing, c ts.Component, svc *service) {
	pid := &s.pids[c.PID]
	if now := (declaration{c.Type, declared(c)}); !l.listed && pid.declared != now {
		pid.declared, pid.revisable = now, true
		if pid.listed {
			pid.wait = fresh
		}
	}
	if a := s.componentAction(c, svc); !l.listed || a == scramble || l.action == pass {
		l.action, l.by = a, svc.ID
	}
	l.listed, l.chosen = true, l.chosen || svc.chosen
	l.signalled = l.signalled || psi.ComponentCAs(svc.PMT, c) != nil
}

func (s *stage) componentAction(c ts.Component, svc *service) action {
	pid := &s.pids[c.PID]
	switch content := judge(declared(c), pid.content); {
	case pid.asked:
		return scramble
	case !svc.chosen:
	case s.cfg.wants(content), content == unknown && pid.wait == overdue:
		return scramble
	case content == unknown:
		return undecided
	case content == carrier && !pid.warnedCarrier:
		pid.warnedCarrier = true
		s.Log.Warn("a stream inside a PID (T2-MI or MPE) stays clear, with any video in it", "pid", c.PID, "service", svc.ID, fault.ScrambleData.Attr())
	}
	return pass
}

func (s *stage) planPID(number ts.PID, l *listing) {
	pid := &s.pids[number]
	if pid.action == scramble && pid.underKey {
		pid.scrambledIn = s.Era()
	}
	if pid.listed && !l.listed {
		pid.wait, pid.revisable = fresh, true
	}
	if l.listed || s.Guide.Now.CarriesPMT(number) {
		pid.trail.Name()
	} else if orphaned := pid.group != nil && pid.group != s.fixed && pid.group.feeds == nil; pid.trail.Running() && !s.Lasts(&pid.trail, orphaned) {
		pid.forget()
	}
	pid.listed, pid.listedBy, pid.signalled, pid.isClock = l.listed, l.by, l.signalled, l.isClock
	if a, ok := s.signallingAction(number, pid); ok {
		if pid.action == scramble {
			s.Outbox.SetContinuity(number, pid.continuity)
		}
		pid.action, pid.listed = a, false
		return
	}
	s.Rewriter.Release(number)
	if l.listed {
		pid.action, pid.wasChosen, pid.bystander = l.action, l.action == scramble, !l.chosen && l.action == pass
	} else {
		pid.action = s.unnamedAction(number, pid)
	}
	if pid.action == scramble && pid.foreign {
		pid.action = passForeign
	}
}

// signallingAction returns the action for a PID that carries tables or padding.
func (s *stage) signallingAction(number ts.PID, pid *pidState) (a action, ok bool) {
	now, showsMedia := &s.Guide.Now, judge(unknown, pid.content) == media
	switch {
	case number == ts.NullPID:
		return null, true
	case number <= ts.CATPID && showsMedia:
		return drop, true
	case number <= ts.CATPID:
		return table, true
	case showsMedia, number > ts.SDTPID && pid.content.isPES():
	case now.CarriesPMT(number) && (!pid.listed || pid.content == sections):
		return table, true
	case pid.listed:
	case s.Rewriter.Claimed(number):
		return table, true // the PAT has dropped it, but its continuity counter is still ours
	case number == ts.SDTPID, number == ts.EITPID:
		return serviceInfo, true
	}
	return undecided, false
}

// unnamedAction fails closed on a PID that no PMT names.
func (s *stage) unnamedAction(number ts.PID, pid *pidState) action {
	content := judge(pid.declared.content, pid.content)
	mayBeMedia := content == media
	if content == unknown {
		mayBeMedia = number >= firstFreePID && (!pid.raw || pid.wasChosen)
	}
	switch {
	case pid.group != nil && (mayBeMedia || pid.asked || s.cfg.wants(content)):
		return scramble // the last packets of a component may trail the PMT that ends it
	case !mayBeMedia && !pid.asked:
		return pass
	case pid.wait != overdue:
		return undecided
	case pid.asked && s.fixed != nil:
		return scramble
	case pid.asked, pid.wasChosen, s.cfg.choosesAll(), s.lacksPMT:
		return drop
	case s.cfg.choosesServices() && !pid.bystander:
		return drop // it has turned up since the start, so the PMT of a chosen service may be late
	}
	return pass
}
