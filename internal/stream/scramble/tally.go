package scramble

import (
	"fmt"
	"slices"

	"github.com/keyladder/keyladder/internal/stream/report"
	"github.com/keyladder/keyladder/ts"
)

// A tally holds the totals of a run.
type tally struct {
	services                   report.Ledger
	scrambled, missed, dropped uint64
	askedScrambled             map[ts.PID]bool
}

// settleTally moves the counts of PIDs and groups to the services that have them now.
func (s *stage) settleTally() {
	for _, svc := range s.services {
		if !svc.chosen && len(svc.components) == 0 {
			continue
		}
		totals := s.tally.services.Service(svc.ID)
		for _, pid := range svc.components {
			totals.Packets += s.pids[pid].packets
			totals.Missed += s.pids[pid].missed
		}
		if svc.group != nil && !svc.Early {
			totals.KeyChanges += svc.group.keyChanges
		}
	}
	for _, g := range s.groups {
		g.keyChanges = 0
	}
	for i := range s.pids {
		pid := &s.pids[i]
		if pid.asked && pid.packets > 0 {
			s.tally.askedScrambled[ts.PID(i)] = true
		}
		s.tally.scrambled += pid.packets
		s.tally.missed += pid.missed
		pid.packets, pid.missed = 0, 0
	}
}

func (s *stage) Report(r *report.Report) {
	s.settleTally()
	r.Dropped, r.StreamTime = s.tally.dropped, s.now
	r.Services = s.tally.services.All()
	for i := range r.Services {
		totals := &r.Services[i]
		totals.Name, totals.Problem = s.Guide.Name(totals.ID), s.problem(totals.ID)
	}
}

func (s *stage) problem(id uint16) string {
	switch svc := s.byID[id]; {
	case !s.Opened:
	case svc == nil && len(s.Missing) > 0:
		return "it has left the stream"
	case svc == nil:
	case svc.Section == nil:
		return "the PAT lists it, but it has no PMT"
	case svc.tooLong:
		return "its PMT has no room for CA_descriptors"
	case slices.ContainsFunc(svc.components, func(pid ts.PID) bool { return s.pids[pid].action == passForeign }):
		return "it is already scrambled"
	case svc.group != nil && slices.ContainsFunc(svc.group.feeds, func(f *ecmFeed) bool { return !f.playing }):
		return "it has no ECM"
	case svc.group != nil && svc.group.stretched:
		return "an ECM is late, so its crypto-period is stretched"
	}
	return ""
}

// outcome tells at the end of the input whether something asked for was not done.
func (s *stage) outcome() error {
	s.settleTally()
	if err := s.Departed(); err != nil {
		return err
	}
	for _, svc := range s.services {
		stretched := svc.group != nil && svc.group.stretched
		if problem := s.problem(svc.ID); problem != "" && (svc.tooLong || s.Selection.Names(svc.ID) && !stretched) {
			return report.Incomplete(fmt.Sprintf("service %s could not be scrambled: %s", s.Describe(svc.ID), problem))
		}
	}
	for _, number := range s.cfg.PIDs {
		if !s.tally.askedScrambled[number] {
			return report.Incomplete(fmt.Sprintf("PID %v could not be scrambled: %s", number, s.pids[number].whyNotScrambled()))
		}
	}
	switch {
	case s.tally.scrambled > 0:
	case s.Guide.Now.PAT == nil:
		return report.Incomplete("nothing was scrambled: the input has no PAT; choose components with --pid and a fixed key")
	case s.tally.missed > s.tally.dropped:
		return report.Incomplete("nothing was scrambled: the input is already scrambled; descramble it first")
	case s.tally.missed > 0:
		return report.Incomplete("nothing was scrambled: no PMT names the input's video or audio")
	default:
		s.Log.Warn("nothing was scrambled: the chosen services have no video or audio packets")
	}
	return nil
}

func (pid *pidState) whyNotScrambled() string {
	switch {
	case pid.arrivals == 0:
		return "the input has no such packets; casctl inspect lists its PIDs"
	case pid.action == table:
		return "it carries a PMT"
	case pid.foreign:
		return "it is already scrambled"
	case pid.action == drop:
		return "no PMT names it, so no ECM could be signalled for it"
	}
	return "its packets have no payload"
}
