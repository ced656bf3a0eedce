package scramble

import (
	"errors"
	"fmt"
	"slices"

	"github.com/keyladder/keyladder/internal/message/fault"
	"github.com/keyladder/keyladder/internal/stream"
	"github.com/keyladder/keyladder/internal/stream/report"
	"github.com/keyladder/keyladder/ts"
)

// A tally holds the totals of a run.
type tally struct {
	scrambled, missed uint64
	askedScrambled    map[ts.PID]bool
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

var (
	errPMTFull   = errors.New("its PMT has no room for CA_descriptors")
	errScrambled = errors.New("it is already scrambled")
)

func (s *stage) Problem(id uint16) error {
	svc := s.byID[id]
	if svc == nil {
		return nil
	}
	if err := s.obstacle(svc); err != nil || svc.group == nil {
		return err
	}
	return svc.group.problem()
}

// obstacle returns what keeps a service from being scrambled for decoders to play, or nil.
func (s *stage) obstacle(svc *service) error {
	switch {
	case svc.Section == nil:
		return stream.ErrNoPMT
	case svc.tooLong:
		return errPMTFull
	case slices.ContainsFunc(svc.components, func(pid ts.PID) bool { return s.pids[pid].action == passForeign }):
		return errScrambled
	case svc.group != nil && svc.group.lacksFirstECM():
		return errNoECM
	}
	return nil
}

func (s *stage) Outcome() error {
	if err := s.Departed(); err != nil {
		return err
	}
	for _, svc := range s.services {
		if err := s.obstacle(svc); err != nil && (svc.tooLong || s.Selection.Names(svc.ID)) {
			return report.Incomplete(fmt.Errorf("service %s could not be scrambled: %w", s.Describe(svc.ID), err))
		}
	}
	for _, number := range s.cfg.PIDs {
		if !s.tally.askedScrambled[number] {
			return report.Incomplete(fmt.Errorf("PID %v could not be scrambled: %w", number, s.pids[number].whyNotScrambled()))
		}
	}
	switch {
	case s.tally.scrambled > 0:
	case s.Guide.Now.PAT == nil:
		return report.Incomplete(fault.ChoosePIDs.Mends(errors.New("nothing was scrambled: the input has no PAT")))
	case s.tally.missed > s.Dropped:
		return report.Incomplete(errors.New("nothing was scrambled: the input is already scrambled; descramble it first"))
	case s.tally.missed > 0:
		return report.Incomplete(errors.New("nothing was scrambled: no PMT names the input's video or audio"))
	default:
		s.Log.Warn("nothing was scrambled: the chosen services have no video or audio packets")
	}
	return nil
}

func (pid *pidState) whyNotScrambled() error {
	switch {
	case pid.arrivals == 0:
		return fault.ListPIDs.Mends(errors.New("the input has no such packets"))
	case pid.action == table:
		return errors.New("it carries a PMT")
	case pid.foreign:
		return errScrambled
	case pid.action == drop:
		return errors.New("no PMT names it, so no ECM could be signalled for it")
	}
	return errors.New("its packets have no payload")
}
