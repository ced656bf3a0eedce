package descramble

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/message/fault"
)

// A tally holds the totals of a run.
type tally struct {
	descrambled uint64
	failures    []*failure
	byOwner     map[owner]*failure
}

// SettleTotals moves the counts of PIDs and sources to the services that have them now.
func (s *stage) SettleTotals() {
	for number, found := range s.audit.take() {
		s.missAll(number, found, errWrongKey)
		s.pids[number].epoch = 0 // so that its next packet shows whether that is over
	}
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
			totals.Packets += pid.packets - pid.settled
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
		s.tally.descrambled += pid.packets - pid.settled
		pid.settled, pid.missed = pid.packets, 0
	}
}

func (s *stage) Problem(id uint16) error {
	svc := s.byID[id]
	if svc == nil {
		return nil
	}
	if svc.Section == nil && s.Selection.Names(id) {
		return s.WhyNoPMT(id)
	}
	for _, c := range svc.PMT.Components {
		if pid := &s.pids[c.PID]; pid.leftScrambled && pid.missingLink() != nil {
			return pid.missingLink()
		}
	}
	return nil
}

// missingLink tells what the PID lacks now for its packets to be descrambled, or returns nil.
func (pid *pidState) missingLink() error {
	switch {
	case pid.fixed.algorithm != 0 && pid.fixed.key == nil:
		return fmt.Errorf("the stream uses %v, which takes a control word of another length; check the control word", pid.fixed.algorithm)
	case pid.fixed.verdict == fits:
		return nil
	case pid.fixed.needsChecksums:
		return fault.UseCSA48.Mends(errors.New("the control word fits only with its checksum bytes set"))
	case pid.fixed.algorithm != 0:
		return fmt.Errorf("the control word does not fit with %v; check the control word and the algorithm", pid.fixed.algorithm)
	case pid.service == nil:
		return errUnnamed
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
		case !src.latest.open, src.phase == expired:
			return errNoECM
		case src.phase == nextPeriod && !src.latest.keys.HasNext:
			return fmt.Errorf("the card is %w to the next crypto-period, or not paired for it yet", emm.ErrNotEntitled)
		default:
			return nil
		}
	}
	return foreign
}

// isDamage reports whether an ECM failed by its own fault, and not for want of a link.
func isDamage(err error) bool {
	links := []error{emm.ErrNoCard, emm.ErrNotPaired, emm.ErrNoSenderKeys, emm.ErrNotEntitled}
	return !slices.ContainsFunc(links, func(link error) bool { return errors.Is(err, link) })
}
