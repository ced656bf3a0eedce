package descramble

import (
	"slices"

	"github.com/keyladder/keyladder/internal/stream"
	"github.com/keyladder/keyladder/ts"
)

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
	if next := (trial{index: index, keys: s.keysLoaded, made: true}); !pid.trial.isOf(index, s.keysLoaded) {
		s.trials.sawSection = false
		next.fits = s.tryKeys(start, index, pid)
		next.isNoise = !next.fits && !s.trials.sawSection
		next.turned = next.isNoise && s.turnsBefore(start, index)
		if next.isNoise && !pid.anyContent && !s.BreaksBefore(s.Hold.Start()+stream.Cursor(index-s.Left+1)) {
			for _, src := range pid.sources {
				src.refutedIn = s.Era()
			}
		}
		pid.trial = next
	}
	return pid.trial.fits
}

// turnsBefore reports whether a PID changes parity ahead of a start, whose key may then be yet to come.
func (s *stage) turnsBefore(start ts.Packet, index uint64) bool {
	for cursor := s.Hold.Start(); s.Index(cursor) < index; {
		if p := s.Hold.Next(&cursor); p.PID() == start.PID() && p.Scrambling() != start.Scrambling() && p.HasPayload() {
			return true
		}
	}
	return false
}

// A trial is the last one of a PID. It is kept, since each costs a run of the cipher.
type trial struct {
	index, keys uint64 // of the packet, and stage.keysLoaded then
	made, fits  bool
	isNoise     bool // it has come out as no PES packet and no section
	turned      bool // but the parity changes ahead of it
}

func (t trial) isOf(index, keys uint64) bool { return t.made && t.index == index && t.keys == keys }

func (s *stage) tryKeys(start ts.Packet, index uint64, pid *pidState) bool {
	if s.fixed != nil {
		fits := pid.fixed.key != nil && s.trials.judge(s.fixed.try(pid.fixed.key, start))
		if fits {
			s.fixed.heldIn = s.Era()
		}
		return fits
	}
	return slices.ContainsFunc(pid.sources, func(src *source) bool {
		if !s.trySource(start, index, src) {
			return false
		}
		src.heldIn = s.Era()
		return true
	})
}
