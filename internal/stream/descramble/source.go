package descramble

import (
	"bytes"
	"time"

	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/klad"
	"github.com/keyladder/keyladder/ts"
)

// Just after a key change, a packet of the other parity is a straggler that the
// network reordered, not the start of yet another period.
const (
	stragglerTime    = 100 * time.Millisecond
	stragglerPackets = 512
	// At a low bitrate a few datagrams take longer, and the continuity counter tells.
	nearPackets = 32
)

// A phase is where the packets that leave stand to a source's latest ECM.
type phase uint8

const (
	inPeriod   phase = iota // they are of its period
	beforeECM               // it was found further on in the hold, so they may be of the period before
	nextPeriod              // they have moved on to the next period, whose key it also has
	expired                 // they have moved beyond that, so ECMs were lost
)

// movedOn reports whether the packets have left the latest ECM's period.
func (p phase) movedOn() bool { return p == nextPeriod || p == expired }

// A source is one ECM PID, and the keys that it has given.
type source struct {
	assembler        ts.Assembler
	latest, previous ecm
	doubted          []byte // an ECM that has failed once
	phase            phase
	changed          position // when the period in use began
	keyChanges       uint64   // not yet in the tally
}

type ecm struct {
	section []byte
	keys    ca.Keys
	open    bool
	err     error
}

func (src *source) justChanged(at position) bool {
	return at.time-src.changed.time < stragglerTime && at.packets-src.changed.packets < stragglerPackets
}

// lacksECM reports whether only an ECM that has yet to come can help.
func (src *source) lacksECM() bool { return src.latest.section == nil || src.phase == expired }

// takeECM takes each section of an ECM PID, in order or from further on.
func (s *stage) takeECM(src *source, section ts.Section, ahead bool) {
	if section.TableID()&0xFE != 0x80 {
		return
	}
	if bytes.Equal(section, src.latest.section) {
		s.takeRepeat(src, ahead)
		return
	}
	if src.phase == beforeECM || src.isStraggler(section, s.position()) {
		return
	}
	next := ecm{section: bytes.Clone(section)}
	s.open(&next)
	// ECMs have no CRC, so one that fails is believed only when it comes again.
	mayBeDamaged := !next.open && (src.latest.open || isDamage(next.err))
	if mayBeDamaged && !bytes.Equal(section, src.doubted) {
		src.doubted = next.section
		return
	}
	both := next.open && src.latest.open
	switch {
	case both && next.keys.Period == src.latest.keys.Period && !src.phase.movedOn():
		s.forget(&src.latest)
	case both && uint16(next.keys.Period-src.latest.keys.Period) == 1: // an ECMG counts in 16 bits
		if !src.phase.movedOn() {
			src.changed = s.position()
		}
		src.keyChanges++
		s.forget(&src.previous)
		src.previous = src.latest
	default:
		s.Stale = s.Stale || !both
		s.forget(&src.previous)
		s.forget(&src.latest)
	}
	src.latest, src.phase = next, inPeriod
	if ahead {
		src.phase = beforeECM
	}
	s.epoch++
}

// takeRepeat takes the latest ECM once more.
func (s *stage) takeRepeat(src *source, ahead bool) {
	switch {
	case src.phase == beforeECM && !ahead:
		src.phase = inPeriod
	case src.phase.movedOn() && !src.justChanged(s.position()):
		// An ECM goes off air when its period ends, so the period has not ended.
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
			if s.open(&again); again.open || !e.open {
				opened = opened || again.open
				s.Stale = s.Stale || again.open != e.open
				s.forget(e)
				*e = again
			}
		}
	}
	s.epoch++
	return opened
}

// chooseSlot finds the key for a scrambled packet, in any of its PID's sources.
func (s *stage) chooseSlot(p ts.Packet, pid *pidState) choice {
	duplicate := p.Scrambling() == pid.mark && p.Continuity() == pid.continuity
	pid.outOfStep = p.Continuity() != (pid.continuity+1)&0x0F || pid.outOfStep && p.Scrambling() == pid.mark
	result := noKey
	for _, src := range pid.sources {
		straggler := duplicate || src.justChanged(s.position()) || pid.outOfStep && s.Left-src.changed.packets < nearPackets
		wasExpired := src.phase == expired
		slot, choice, lasting := src.choose(p.Scrambling(), straggler, s.position())
		if src.phase == expired && !wasExpired {
			s.search = search{} // which may have passed the ECM that is needed now
		}
		if choice == useKey {
			if pid.slot, pid.epoch = slot, 0; lasting {
				pid.epoch = s.epoch
			}
			return useKey
		}
		result = max(result, choice)
	}
	return result
}

// choose picks among the keys of three periods in a row, of which parity tells
// only two apart. lasting says whether the PID's next packets may have the same.
func (src *source) choose(mark ts.Scrambling, straggler bool, at position) (_ klad.Slot, _ choice, lasting bool) {
	if !src.latest.open || src.phase == expired {
		return 0, noKey, false
	}
	keys := src.latest.keys
	if uint32(mark)&1 == keys.Period&1 {
		if src.phase == nextPeriod && !straggler {
			src.phase = expired
			return 0, noKey, false
		}
		return keys.Current, useKey, src.phase != nextPeriod
	}
	switch src.phase {
	case beforeECM:
		if !src.previous.open {
			return 0, tooOld, false
		}
		return src.previous.keys.Current, useKey, false
	case inPeriod:
		if straggler && src.previous.open {
			return src.previous.keys.Current, useKey, false
		}
		src.phase, src.changed = nextPeriod, at
	}
	if !keys.HasNext {
		return 0, noKey, false
	}
	return keys.Next, useKey, true
}
