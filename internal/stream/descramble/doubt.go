package descramble

import (
	"slices"

	"github.com/keyladder/keyladder/internal/stream"
	"github.com/keyladder/keyladder/ts"
)

// Break puts every key in doubt.
func (s *stage) Break(sign stream.Sign) {
	s.epoch++
	if sign.First {
		s.lastUnbroken = s.lastDescrambled
	}
	if sign.First || s.mayBeWayBack(sign) {
		s.search, s.askedIn = search{}, s.Era()
		s.keysLoaded++
	}
	if sign.Exact {
		s.placedIn = s.Era()
	}
	s.tellClient()
}

// mayBeWayBack reports whether a component's sign of the last break may as well begin
// another. It cannot if the ECMs have run on, since the input has then not been away.
func (s *stage) mayBeWayBack(sign stream.Sign) bool {
	for _, src := range s.sources {
		if src.intactIn >= s.BrokeIn() {
			return false
		}
	}
	return s.pids[sign.PID].role == component && !s.Announced() && s.LastSeverity() > stream.Loss
}

// isPlaced reports whether the last break is known to lie after all that a PID had
// ahead of its first sign. Counters that match by chance can hide its beginning.
func (s *stage) isPlaced(pid *pidState) bool {
	return pid.keyedIn < s.placedIn || pid.keyedIn < s.BrokeIn() && s.Jumped(s.lastUnbroken)
}

// A standing is how a PID's keys stand after a break.
type standing uint8

const (
	keysHold standing = iota
	keysAwaitEvidence
	keysInDoubt // no evidence has come in time
	keysMisfit  // they hold for its service, but do not open its own next start
)

// weigh looks for something that shows that the PID's keys still apply to p.
func (s *stage) weigh(p ts.Packet, pid *pidState) standing {
	if first := pid.firstSource(); first != pid.weighed {
		s.doubtNewSource(pid, first)
	}
	if pid.era == s.Era() {
		return keysHold
	}
	switch pid.testimony = s.testify(p, pid); {
	case pid.testimony == opened:
	case pid.testimony == awaited:
		return keysAwaitEvidence
	case pid.testimony == cutOff:
		return keysInDoubt
	case s.findEvidence(p, pid):
	case pid.gaveUp < s.BrokeIn():
		return keysAwaitEvidence
	case !s.isBeyondDoubt(pid):
		return keysInDoubt
	}
	if pid.testimony == misfit {
		return keysMisfit
	}
	pid.era = s.Era()
	return keysHold
}

// doubtNewSource has a PID weighed afresh once tables give it other ECMs. After a
// break, their PID may still hold the keys of the scrambler before.
func (s *stage) doubtNewSource(pid *pidState, src *source) {
	pid.weighed = src
	if src != nil && !src.retired && s.BrokeRecently() && !s.Announced() {
		pid.era, pid.gaveUp, pid.testifiedIn, pid.trial = min(pid.era, s.BrokeIn()-1), 0, 0, trial{}
	}
}

// isBeyondDoubt reports whether the keys may be used although no evidence has come.
func (s *stage) isBeyondDoubt(pid *pidState) bool {
	refuted := slices.ContainsFunc(pid.sources, func(src *source) bool { return src.refutedIn >= s.BrokeIn() })
	inOrder := s.Announced() || s.Horizon().Announced
	if !pid.hasKeys() || !refuted && (s.Since(pid.era) == stream.Loss || inOrder) {
		return true
	}
	// Late tables are no reason to think that the PID has passed to other keys than these.
	return slices.ContainsFunc(pid.sources, func(src *source) bool { return src.heldIn >= s.askedIn && src.renewedIn <= pid.era })
}

func (s *stage) findEvidence(p ts.Packet, pid *pidState) bool {
	switch {
	case !pid.hasKeys():
		return !s.lacksTables(pid)
	case s.fixed != nil:
		return s.fixedKeyHolds(p, pid)
	case s.sourceHolds(p, pid), s.opensNextStart(p, p.PID()):
		return true
	}
	s.trySiblings(p, pid)
	return s.sourceHolds(p, pid)
}

// sourceHolds reports whether a source of the PID is known to have the right keys,
// and to be the PID's still.
func (s *stage) sourceHolds(p ts.Packet, pid *pidState) bool {
	return slices.ContainsFunc(pid.sources, func(src *source) bool {
		if src.retired && s.Announced() {
			// Its scrambler has frozen the key, unless the PID has begun anew here or before.
			return !s.Jumped(p.PID()) && !pid.leftScrambled
		}
		if isStranger := pid.chain != 0 && src.renewedIn > pid.keyedIn; isStranger && !s.Announced() && !s.TablesKnown() {
			return false // other keys show another scrambler, however small the break looks
		}
		// If no ECM was lost either, the break came ahead of the scrambler, whose tables are in order.
		unbroken := src.intactIn >= s.BrokeIn() && src.chain == pid.chain
		return s.isShown(src) && (unbroken || !s.lacksTables(pid))
	})
}

// isShown reports whether the source has keys that were shown to hold since the last break.
func (s *stage) isShown(src *source) bool { return src.latest.open && src.heldIn >= s.askedIn }

// lacksTables reports whether the break may have given the PID to another service
// unseen. That matters less for a PID that has no key to go wrong.
func (s *stage) lacksTables(pid *pidState) bool {
	if s.Announced() || s.TablesKnown() {
		return false
	}
	if !pid.hasKeys() {
		return s.Since(pid.era) > stream.Gap
	}
	return s.Since(max(pid.era, s.TablesIn())) > stream.Loss
}

// awaitEvidence brings tables forward for a PID in doubt, or ends its wait. It reports whether it did either.
func (s *stage) awaitEvidence(pid *pidState) bool {
	if pid.testimony == awaited {
		return s.awaitStart(pid)
	}
	found := s.lacksTables(pid) && s.SurveyTables()
	if !found {
		if !s.Horizon().Closed && !s.waitedForEvidence(pid) {
			return false
		}
		pid.gaveUp = s.Era()
	}
	if s.Horizon().Announced && !found {
		return true
	}
	if newPAT, changed := s.AdoptTables(); newPAT || changed != nil {
		s.challenge(func(*pidState) bool { return true })
		s.Stale = true
	}
	return true
}

func (s *stage) waitedForEvidence(pid *pidState) bool {
	if pid.hasKeys() && s.fixed == nil {
		return s.Waited(s.cfg.KeyWait)
	}
	return s.WaitedForTables()
}

// challenge notes that some PIDs may have had the wrong key since their last PES start.
func (s *stage) challenge(affected func(*pidState) bool) {
	for _, svc := range s.services {
		for _, c := range svc.PMT.Components {
			if pid := &s.pids[c.PID]; affected(pid) {
				pid.challenged = true
			}
		}
	}
}
