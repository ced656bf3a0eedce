package descramble

import (
	"bytes"
	"slices"

	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/internal/stream"
	"github.com/keyladder/keyladder/ts"
)

type ecm struct {
	section []byte
	keys    ca.Keys
	open    bool
	err     error
}

func isECM(section ts.Section) bool { return section.TableID()&0xFE == 0x80 }

// A kinship is how an ECM stands to the latest of its source.
type kinship uint8

const (
	stranger    kinship = iota // it shares no key with it, or one of them does not open
	twin                       // it is of the same period
	successor                  // of the next
	predecessor                // of the one before
)

// kinshipOf goes by the keys, since any two scramblers count through the same periods.
func (s *stage) kinshipOf(next, latest *ecm) kinship {
	if !next.open || !latest.open {
		return stranger
	}
	switch periodsAfter(next, latest) {
	case 0:
		if s.trials.sameKey(next.keys.Current, latest.keys.Current) {
			return twin
		}
	case 1:
		if !latest.keys.HasNext || s.trials.sameKey(next.keys.Current, latest.keys.Next) {
			return successor
		}
	case -1:
		if next.keys.HasNext && s.trials.sameKey(next.keys.Next, latest.keys.Current) {
			return predecessor
		}
	}
	return stranger
}

// periodsAfter counts in 16 bits, as an ECMG does.
func periodsAfter(a, b *ecm) int16 { return int16(a.keys.Period - b.keys.Period) }

// A sighting is where an ECM was found.
type sighting struct {
	ahead     bool // in the hold, while packets ahead of it wait
	afterLoss bool // packets of its PID are missing ahead of it
}

// takeECM takes each section of an ECM PID, in order or from further on.
func (s *stage) takeECM(src *source, section ts.Section, seen sighting) {
	switch {
	case bytes.Equal(section, src.latest.section):
		s.takeRepeat(src, seen.ahead)
		s.confirm(src, seen)
	case src.isStraggler(section, s.position()):
		s.confirm(src, seen)
	case src.phase == beforeECM && s.Left < src.ecmAt: // an older one than was found
	default:
		if next, ok := s.read(src, section, seen); ok {
			s.replace(src, next, s.kinshipOf(&next, &src.latest), seen)
		}
	}
}

// weighECM takes an ECM from further on as evidence for a source that a break has put in doubt.
func (s *stage) weighECM(src *source, section ts.Section, seen sighting, pastOtherBreak bool) {
	if bytes.Equal(section, src.latest.section) || src.isStraggler(section, s.position()) {
		s.confirm(src, seen)
		return
	}
	next, ok := s.read(src, section, seen)
	if !ok {
		return
	}
	kinship := s.kinshipOf(&next, &src.latest)
	stillRight := src.heldIn >= s.askedIn || pastOtherBreak
	switch {
	case kinship == predecessor, kinship == stranger && !stillRight:
		s.replace(src, next, kinship, seen)
		return
	case kinship == successor && !stillRight && s.LastSeverity() > stream.Loss:
		// The packets may have gone on to the period after, which has the parity of the latest.
		s.replace(src, next, kinship, seen)
		src.phase = beforeECM
		return
	case kinship == successor:
		s.forget(&src.previous) // no packet can be so late
	case kinship == stranger:
		seen.afterLoss = true
	}
	s.confirm(src, seen) // and the ECM is taken when its turn comes
	s.forget(&next)
}

// confirm notes that the source's keys have come through the last break.
func (s *stage) confirm(src *source, seen sighting) {
	if src.weighedIn < s.askedIn && !seen.afterLoss {
		src.intactIn = s.Era()
	}
	src.heldIn, src.weighedIn = s.Era(), s.Era()
}

// read opens an ECM. ECMs have no CRC, so one that fails is believed only when it comes again.
func (s *stage) read(src *source, section ts.Section, seen sighting) (next ecm, believed bool) {
	next = ecm{section: bytes.Clone(section)}
	if s.open(&next); next.keys.Unnumbered {
		s.number(src, &next.keys, seen)
	}
	mayBeDamaged := !next.open && (src.latest.open || isDamage(next.err))
	if mayBeDamaged && !bytes.Equal(section, src.doubted) {
		src.doubted = next.section
		return ecm{}, false
	}
	return next, true
}

// replace makes next the source's latest ECM.
func (s *stage) replace(src *source, next ecm, kinship kinship, seen sighting) {
	phase := inPeriod
	switch kinship {
	case twin:
		if phase = src.phase; phase != nextPeriod || !src.justChanged(s.position()) {
			phase = inPeriod
		}
	case successor:
		if !src.phase.movedOn() {
			src.changed = s.position()
		}
		src.keyChanges++
		if s.forget(&src.previous); src.phase != expired {
			src.previous, src.latest = src.latest, ecm{}
		}
	case predecessor:
		s.forget(&src.previous)
	case stranger:
		s.renew(src, &next)
		if seen.afterLoss = true; seen.ahead {
			phase = beforeECM
		} else {
			s.takeAlong(src)
		}
	}
	s.forget(&src.latest)
	src.latest, src.phase = next, phase
	s.confirm(src, seen)
	s.epoch++
	s.keysLoaded++
}

// renew starts another sequence of keys.
func (s *stage) renew(src *source, next *ecm) {
	both := next.open && src.latest.open
	onlyECMsWereLost := src.phase == expired || src.phase == nextPeriod && periodsAfter(next, &src.latest) == 2
	if both && !onlyECMsWereLost {
		s.challenge(func(pid *pidState) bool { return slices.Contains(pid.sources, src) })
	}
	s.Stale = s.Stale || !both
	s.bequeath(src)
	s.forget(&src.previous)
	s.chains++
	src.chain, src.renewedIn, src.validFrom, src.ecmAt = s.chains, s.Era(), 0, 0
}

// takeRepeat takes the latest ECM once more.
func (s *stage) takeRepeat(src *source, ahead bool) {
	switch {
	case src.phase == beforeECM && !ahead:
		src.phase = inPeriod
	case src.phase == expired, src.phase == nextPeriod && !src.justChanged(s.position()):
		// An ECM goes off air before the period after its next, so that has not come.
		src.phase = inPeriod
		s.epoch++
	}
}

// isStraggler reports whether section is the previous ECM, which the network has delayed.
func (src *source) isStraggler(section ts.Section, at position) bool {
	recent := src.justChanged(at) || at.packets-src.changed.packets < nearPackets
	return recent && bytes.Equal(section, src.previous.section)
}

func (s *stage) open(e *ecm) {
	e.keys, e.err = s.cfg.Client.OpenECM(e.section)
	e.open = e.err == nil
	if asked := s.cfg.Algorithm; e.open && asked != 0 && asked != e.keys.Algorithm {
		s.Log.Warn("the ECMs name another algorithm than was asked for, and the chip follows them", "asked", asked, "stream", e.keys.Algorithm)
	}
}

func (s *stage) forget(e *ecm) {
	if e.open {
		s.cfg.Client.Release(e.keys)
	}
	*e = ecm{}
}

// takeEMM reports whether the EMM has opened an ECM.
func (s *stage) takeEMM(section ts.Section) (opened bool) {
	if !s.cfg.Client.HandleEMM(section) {
		return false
	}
	for _, src := range s.sources {
		if e := &src.latest; e.section != nil && (!e.open || !e.keys.HasNext) {
			again := ecm{section: e.section}
			if s.open(&again); again.keys.Unnumbered {
				// Its period shows only among packets, so its next repeat is taken as new.
				s.forget(&again)
				s.forget(e)
			} else if again.open || !e.open {
				opened = opened || again.open
				s.Stale = s.Stale || again.open != e.open
				s.forget(e)
				*e = again
				s.keysLoaded++
			}
		}
	}
	s.epoch++
	return opened
}
