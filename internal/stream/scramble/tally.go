package scramble

import (
	"time"

	"github.com/keyladder/keyladder/ts"
)

// A tally holds the totals of a run.
type tally struct {
	scrambled, missed uint64
	askedScrambled    map[ts.PID]bool
	obstacle          error // the first that made a service unplayable
	loss              loss
}

// A loss is the first kind of content that was dropped.
type loss struct {
	pid    ts.PID
	reason error
	from   time.Duration
}

// SettleTotals moves the counts of PIDs and groups to the services that have them now.
func (s *stage) SettleTotals() {
	for _, svc := range s.services {
		if !svc.chosen && len(svc.components) == 0 {
			continue
		}
		totals := s.Ledger.Service(svc.ID)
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
