package descramble

import (
	"slices"
	"time"

	"github.com/keyladder/keyladder/internal/stream"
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
	counter          counter
	latest, previous ecm
	doubted          []byte // an ECM that has failed once
	phase            phase
	changed          position // when the period in use began
	chain            uint64   // numbers its sequence of keys among all that the stage has met
	retired          bool     // no PMT names it, and PIDs that trail keep its last keys
	keyChanges       uint64   // not yet in the tally

	// Of an ECM that was found further on: the first packet that it is for, and its own.
	validFrom, ecmAt uint64
	probe            probe

	// The last eras in which its keys were shown to hold, an ECM was weighed, that
	// ECM followed on without a loss, and its keys gave way to unrelated ones.
	heldIn, weighedIn, intactIn, renewedIn stream.Era
	refutedIn                              stream.Era // and its keys failed a trial
}

// A counter follows the continuity counter of an ECM PID.
type counter struct {
	last uint8
	lost bool // it has jumped since the last section
}

func (c *counter) follow(p ts.Packet) {
	if p.HasPayload() {
		c.last, c.lost = p.Continuity(), c.lost || p.Continuity() != (c.last+1)&0x0F
	}
}

// sighting describes a section that has just come.
func (c *counter) sighting(ahead bool) sighting {
	seen := sighting{ahead: ahead, afterLoss: c.lost}
	c.lost = false
	return seen
}

func (p position) isJustBefore(now position) bool {
	return now.time-p.time < stragglerTime && now.packets-p.packets < stragglerPackets
}

func (src *source) justChanged(at position) bool { return src.changed.isJustBefore(at) }

func (src *source) periodInUse() uint32 {
	if src.phase == nextPeriod {
		return src.latest.keys.Period + 1
	}
	return src.latest.keys.Period
}

// lacksECM reports whether only an ECM that has yet to come can help.
func (src *source) lacksECM() bool { return src.latest.section == nil || src.phase == expired }

// chooseSlot finds the key for a scrambled packet, in any of its PID's sources.
func (s *stage) chooseSlot(p ts.Packet, pid *pidState) (_ choice, chain uint64) {
	followsLast := pid.chain != 0 && s.Since(pid.keyedIn) < stream.Cut
	duplicate := followsLast && p.Scrambling() == pid.mark && p.Continuity() == pid.continuity
	pid.outOfStep = p.Continuity() != (pid.continuity+1)&0x0F || pid.outOfStep && p.Scrambling() == pid.mark
	result := noKey
	someShown := len(pid.sources) > 1 && slices.ContainsFunc(pid.sources, s.isShown)
	for _, src := range pid.sources {
		if someShown && !s.isShown(src) {
			continue // it may be of a PMT from before the break
		}
		if renewed := src == pid.source && src.chain != pid.sourceChain; renewed && pid.service == nil {
			continue // a scrambler takes no PID that trails along to other keys
		}
		if src.phase == beforeECM && s.Left < src.validFrom {
			result = tooOld
			continue
		}
		if src.phase == beforeECM && src.latest.open && !stream.HasParity(p.Scrambling(), src.latest.keys.Period) && !s.probePeriod(src) {
			continue
		}
		straggler := duplicate || s.lags(pid, src) && !s.Leapt()
		before := src.phase
		slot, choice, lasting := src.choose(p.Scrambling(), straggler, s.position())
		if src.phase != before {
			s.movePhase(src)
		}
		if choice == useKey {
			if pid.slot, pid.epoch = slot, 0; lasting {
				pid.epoch = s.epoch
			}
			pid.source, pid.sourceChain = src, src.chain
			pid.enterPeriod(src.periodInUse(), p.Scrambling(), s.position())
			return useKey, src.chain
		}
		result = max(result, choice)
	}
	return result, 0
}

// lags reports whether a packet of the PID may yet be of the period before the one in use.
func (s *stage) lags(pid *pidState, src *source) bool {
	changed, now := src.changed, s.position()
	hasEntered := pid.chain == src.chain && pid.period == src.periodInUse()
	if hasEntered && pid.entered.packets < changed.packets {
		changed = pid.entered // its ECM came late
	}
	if !pid.outOfStep {
		return !hasEntered && changed.isJustBefore(now) // with its counter in step it cannot go back
	}
	if changed.isJustBefore(now) {
		return true
	}
	// At a low bitrate every datagram has a PCR, so a late one does not move the clock on.
	onTime := hasEntered && s.advancedAt == s.Left
	return now.packets-changed.packets < nearPackets && s.Since(changed.era) < stream.Cut && !onTime
}

// enterPeriod notes the period of a packet, which is inUse or else the one before.
func (pid *pidState) enterPeriod(inUse uint32, mark ts.Scrambling, at position) {
	if !stream.HasParity(mark, inUse) {
		inUse--
	}
	if inUse != pid.period {
		pid.period, pid.entered, pid.skipped = inUse, at, uint16(inUse-pid.period) > 1
	}
}

// movePhase follows the packets into a later period.
func (s *stage) movePhase(src *source) {
	s.forget(&src.previous)
	if src.phase == expired {
		s.search = search{} // which may have passed the ECM that is needed now
	}
}

// choose picks among the keys of three periods in a row, of which parity tells
// only two apart. lasting says whether the PID's next packets may have the same.
func (src *source) choose(mark ts.Scrambling, straggler bool, at position) (_ klad.Slot, _ choice, lasting bool) {
	if !src.latest.open || src.phase == expired {
		return 0, noKey, false
	}
	keys := src.latest.keys
	if stream.HasParity(mark, keys.Period) {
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
