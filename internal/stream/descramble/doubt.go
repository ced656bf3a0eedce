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
		s.search, s.lastUnbroken = search{}, s.lastDescrambled
	}
	if sign.Exact {
		s.placedIn = s.Era()
	}
	s.tellClient()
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
)

// weigh looks for something that shows that the PID's keys still apply to p.
func (s *stage) weigh(p ts.Packet, pid *pidState) standing {
	switch {
	case pid.era == s.Era():
	case s.findEvidence(p, pid):
	case pid.gaveUp < s.BrokeIn():
		return keysAwaitEvidence
	case !s.isBeyondDoubt(pid):
		return keysInDoubt
	}
	pid.era = s.Era()
	return keysHold
}

// isBeyondDoubt reports whether the keys may be used although no evidence has come.
func (s *stage) isBeyondDoubt(pid *pidState) bool {
	refuted := slices.ContainsFunc(pid.sources, func(src *source) bool { return src.refutedIn >= s.BrokeIn() })
	if !pid.hasKeys() || !refuted && (s.Since(pid.era) == stream.Loss && !s.Leapt() || s.Announced() || s.Horizon().Announced) {
		return true
	}
	// Late tables are no reason to think that the PID has passed to other keys than these.
	return slices.ContainsFunc(pid.sources, func(src *source) bool { return src.heldIn >= s.BrokeIn() && src.renewedIn <= pid.era })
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
func (s *stage) isShown(src *source) bool { return src.latest.open && src.heldIn >= s.BrokeIn() }

// lacksTables reports whether the break may have given the PID to another service
// unseen. That matters less for a PID that has no key to go wrong.
func (s *stage) lacksTables(pid *pidState) bool {
	harmless := stream.Loss
	if !pid.hasKeys() {
		harmless = stream.Gap
	}
	return s.Since(pid.era) > harmless && !s.Announced() && !s.TablesKnown()
}

// trySiblings tries the keys on the other components of the PID's service, until one fits.
func (s *stage) trySiblings(p ts.Packet, pid *pidState) bool {
	return pid.service != nil && slices.ContainsFunc(pid.service.PMT.Components, func(c ts.Component) bool {
		return c.PID != p.PID() && s.opensNextStart(p, c.PID)
	})
}

// opensNextStart reports whether a key of the PID shows the start code in its next PES packet.
func (s *stage) opensNextStart(p ts.Packet, number ts.PID) bool {
	start, index := s.NextStart(p, number)
	if start == nil || start.Scrambling() < ts.EvenKey {
		return false
	}
	pid := &s.pids[number]
	if next := (trial{index: index, keys: s.keysLoaded, made: true}); pid.trial.index != index || pid.trial.keys != next.keys || !pid.trial.made {
		s.trials.sawSection = false
		next.fits = s.tryKeys(start, pid)
		mustBePES := !pid.anyContent && !s.trials.sawSection
		if !next.fits && mustBePES && !s.BreaksBefore(s.Hold.Start()+stream.Cursor(index-s.Left+1)) {
			for _, src := range pid.sources {
				src.refutedIn = s.Era()
			}
		}
		pid.trial = next
	}
	return pid.trial.fits
}

// A trial is the last one of a PID. It is kept, since each costs a run of the cipher.
type trial struct {
	index, keys uint64 // of the packet, and stage.keysLoaded then
	made, fits  bool
}

func (s *stage) tryKeys(start ts.Packet, pid *pidState) bool {
	if s.fixed != nil {
		return pid.fixed.key != nil && s.trials.judge(s.fixed.try(pid.fixed.key, start))
	}
	return slices.ContainsFunc(pid.sources, func(src *source) bool {
		if !s.trySource(start, src) {
			return false
		}
		src.heldIn = s.Era()
		return true
	})
}

// awaitEvidence brings tables forward for a PID in doubt, or ends its wait. It reports whether it did either.
func (s *stage) awaitEvidence(pid *pidState) bool {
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
