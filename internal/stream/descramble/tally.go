package descramble

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/message/fault"
	"github.com/keyladder/keyladder/internal/stream"
	"github.com/keyladder/keyladder/internal/stream/report"
	"github.com/keyladder/keyladder/ts"
)

// A tally holds the totals of a run.
type tally struct {
	descrambled   uint64
	failure       error // the first, by preference of a service
	failedService bool
}

// SettleTotals moves the counts of PIDs and sources to the services that have them now.
func (s *stage) SettleTotals() {
	for _, svc := range s.services {
		if !svc.wanted {
			continue
		}
		totals := s.Ledger.Service(svc.ID)
		var keyChanges uint64
		for _, c := range svc.PMT.Components {
			pid := &s.pids[c.PID]
			if svc.Early && pid.service != svc {
				continue
			}
			totals.Packets += pid.packets
			totals.Missed += pid.missed
			for _, src := range pid.sources {
				keyChanges = max(keyChanges, src.keyChanges)
			}
		}
		if !svc.Early {
			totals.KeyChanges += keyChanges
		}
	}
	for _, src := range s.sources {
		src.keyChanges = 0
	}
	for i := range s.pids {
		pid := &s.pids[i]
		s.tally.descrambled += pid.packets
		pid.packets, pid.missed = 0, 0
	}
}

func (s *stage) Problem(id uint16) error {
	svc := s.byID[id]
	if svc == nil {
		return nil
	}
	if svc.Section == nil && s.Selection.Names(id) {
		return stream.ErrNoPMT
	}
	for _, c := range svc.PMT.Components {
		if pid := &s.pids[c.PID]; pid.leftScrambled {
			return pid.missingLink()
		}
	}
	return nil
}

// missingLink tells why the PID's packets stay scrambled.
func (pid *pidState) missingLink() error {
	switch {
	case pid.fixed.algorithm != 0 && pid.fixed.key == nil:
		return fmt.Errorf("the stream uses %v, which takes a control word of another length; check the control word", pid.fixed.algorithm)
	case pid.fixed.needsChecksums:
		return fault.UseCSA48.Mends(errors.New("the control word fits only with its checksum bytes set"))
	case pid.fixed.algorithm != 0:
		return fmt.Errorf("the control word does not fit with %v; check the control word and the algorithm", pid.fixed.algorithm)
	case pid.service == nil:
		return errors.New("no PMT names it")
	case len(pid.cas) == 0:
		return fault.GiveFixedKey.Mends(errors.New("no ECM is signalled for it: it has a fixed key, or another system's"))
	case len(pid.sources) == 0:
		var ids []string
		for _, ca := range pid.cas {
			ids = append(ids, fmt.Sprintf("0x%04X", ca.SystemID))
		}
		return fmt.Errorf("%w (CA system %s); ask its operator for one", emm.ErrNoCard, strings.Join(slices.Compact(slices.Sorted(slices.Values(ids))), ", "))
	}
	var foreign error
	for _, src := range pid.sources {
		switch err := src.latest.err; {
		case errors.Is(err, emm.ErrNoCard):
			foreign = err
		case err != nil:
			return err
		case src.latest.open && !src.latest.keys.HasNext && src.phase != expired:
			return fmt.Errorf("the card is %w to the next crypto-period, or not paired for it yet", emm.ErrNotEntitled)
		default:
			return errors.New("no ECM has come; check that the input has the ECM PID")
		}
	}
	return foreign
}

// isDamage reports whether an ECM failed by its own fault, and not for want of a link.
func isDamage(err error) bool {
	links := []error{emm.ErrNoCard, emm.ErrNotPaired, emm.ErrNoSenderKeys, emm.ErrNotEntitled}
	return !slices.ContainsFunc(links, func(link error) bool { return errors.Is(err, link) })
}

func (s *stage) noteFailure(number ts.PID) {
	pid := &s.pids[number]
	what := "PID " + number.String()
	if pid.service != nil {
		what = "service " + s.Describe(pid.service.ID)
	}
	reason := pid.missingLink()
	failure := fmt.Errorf("cannot descramble %s: %w", what, reason)
	if pid.service != nil && !s.tally.failedService {
		s.tally.failure, s.tally.failedService = failure, true
	}
	s.tally.failure = cmp.Or(s.tally.failure, failure)
	// At the end of the input the outcome says the same.
	if !s.Ended && (pid.service == nil || !s.othersStayScrambled(pid)) {
		s.Log.Warn("packets stay scrambled", "of", what, "reason", reason)
	}
}

func (s *stage) othersStayScrambled(pid *pidState) bool {
	for _, c := range pid.service.PMT.Components {
		if other := &s.pids[c.PID]; other != pid && other.leftScrambled {
			return true
		}
	}
	return false
}

// Outcome tells at the end of the input whether something asked for was not done.
func (s *stage) Outcome() error {
	for _, svc := range s.services {
		if errors.Is(s.Problem(svc.ID), stream.ErrNoPMT) {
			return report.Incomplete(fmt.Errorf("cannot descramble service %s: %w", s.Describe(svc.ID), stream.ErrNoPMT))
		}
	}
	switch {
	case s.tally.failure != nil:
		return report.Incomplete(s.tally.failure)
	case len(s.Missing) > 0:
		return s.Departed()
	case s.tally.descrambled == 0:
		s.Log.Warn("nothing was descrambled: the chosen services have no scrambled packets")
	}
	return nil
}
