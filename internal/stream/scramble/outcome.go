package scramble

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/keyladder/keyladder/internal/message/fault"
	"github.com/keyladder/keyladder/internal/stream/report"
	"github.com/keyladder/keyladder/ts"
)

var (
	errPMTFull   = errors.New("its PMT has no room for CA_descriptors")
	errScrambled = errors.New("it is already scrambled")
	errNoPID     = fmt.Errorf("no PID is free for its ECMs, of the %d that the input and the ECMs share; scramble fewer services", lastOwnPID+1-firstFreePID)
	errNoEMMPID  = errors.New("no PID is free for the EMMs; scramble fewer services")

	errUnnamed       = errors.New("no PMT of a known service names its PID")
	errNoTables      = errors.New("the input broke, and no PAT and PMT came in time to say whose the PID is now")
	errOldUnit       = errors.New("the input lost packets just ahead of a switch, which gave its PID another use")
	errUnprovenMarks = errors.New("it is marked as scrambled, but nothing shows that it is")
	errMalformed     = errors.New("a packet is malformed")
)

// whyUnnamed blames a table that cannot be read, if there is one.
func (s *stage) whyUnnamed() error {
	return cmp.Or(s.unreadable(), errUnnamed)
}

func (s *stage) whyNoTables() error {
	if s.Era() == 1 {
		return s.whyUnnamed()
	}
	return cmp.Or(s.unreadable(), errNoTables)
}

func (s *stage) unreadable() error {
	tables := s.Guide.Ahead()
	if s.tally.loss.reason != nil {
		return nil // it has been told, and a dropped packet should not cost a search
	}
	for _, svc := range s.services {
		if err := tables.PMTFault(svc.ID); err != nil && svc.chosen {
			return fmt.Errorf("it may be of service %s, and %w", s.Describe(svc.ID), err)
		}
	}
	return tables.PATFault()
}

func (s *stage) noteLoss(pid ts.PID, reason error) {
	if s.tally.loss.reason == nil {
		s.tally.loss = loss{pid, reason, s.Now}
	}
}

// noteObstacles remembers a service that is scrambled and that no decoder can play.
func (s *stage) noteObstacles() {
	for _, svc := range s.services {
		if err := s.unplayable(svc); err != nil && s.tally.obstacle == nil {
			s.tally.obstacle = fmt.Errorf("no decoder can play service %s: %w", s.Describe(svc.ID), err)
			s.Log.Error("no decoder can play a service", "service", svc.ID, "reason", err)
		}
	}
	if s.tally.obstacle == nil && slices.ContainsFunc(s.emms, func(f *emmFeed) bool { return f.pid == nil }) {
		s.tally.obstacle = errNoEMMPID
		s.Log.Error(errNoEMMPID.Error())
	}
}

func (s *stage) unplayable(svc *service) error {
	switch {
	case svc.tooLong:
		return errPMTFull
	case svc.group != nil && svc.group != s.fixed && svc.group.ecmPIDs == nil:
		return errNoPID
	}
	return nil
}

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
		return s.WhyNoPMT(svc.ID)
	case s.unplayable(svc) != nil:
		return s.unplayable(svc)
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
	if s.tally.obstacle != nil {
		return report.Incomplete(s.tally.obstacle)
	}
	for _, svc := range s.services {
		// Real multiplexes list services in their PAT that are not there, or that others have scrambled.
		unreadable := svc.chosen && svc.Section == nil && s.Guide.Ahead().PMTFault(svc.ID) != nil
		if err := s.obstacle(svc); err != nil && (unreadable || s.Selection.Names(svc.ID)) {
			return report.Incomplete(fmt.Errorf("service %s could not be scrambled: %w", s.Describe(svc.ID), err))
		}
	}
	for _, number := range s.cfg.PIDs {
		if !s.tally.askedScrambled[number] {
			return report.Incomplete(fmt.Errorf("PID %v could not be scrambled: %w", number, s.pids[number].whyNotScrambled()))
		}
	}
	switch loss, patFault := s.tally.loss, s.Guide.Ahead().PATFault(); {
	case s.tally.scrambled > 0 && loss.reason == nil:
	case s.Guide.Now.PAT == nil && patFault != nil:
		return report.Incomplete(fmt.Errorf("nothing was scrambled: %w", patFault))
	case s.Guide.Now.PAT == nil && s.tally.scrambled == 0:
		return report.Incomplete(fault.ChoosePIDs.Mends(errors.New("nothing was scrambled: the input has no PAT")))
	case loss.reason != nil:
		return report.Incomplete(fmt.Errorf("what may be video or audio was dropped, first on PID %v after %v: %w",
			loss.pid, loss.from.Round(100*time.Millisecond), loss.reason))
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
