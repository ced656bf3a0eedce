package descramble

import (
	"slices"

	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/internal/stream"
	"github.com/keyladder/keyladder/klad"
	"github.com/keyladder/keyladder/ts"
)

// number works out the period of an ECM that holds only an even and an odd key,
// so that the rest of the stage can take it like any other.
func (s *stage) number(src *source, keys *ca.Keys, seen sighting) {
	slots := [2]klad.Slot{keys.Current, keys.Next}
	period, follows := s.periodByKeys(&src.latest, slots)
	if !follows {
		period = s.parityInUse(src, slots, seen)
	}
	keys.Period, keys.Current, keys.Next = period, slots[period&1], slots[period&1^1]
}

// periodByKeys goes by the key that an ECM has kept from the latest: that one is in use.
func (s *stage) periodByKeys(latest *ecm, slots [2]klad.Slot) (period uint32, follows bool) {
	if !latest.open {
		return 0, false
	}
	for i, kept := range []klad.Slot{latest.keys.Current, latest.keys.Next} {
		if period = latest.keys.Period + uint32(i); s.trials.sameKey(kept, slots[period&1]) {
			return period, true
		}
	}
	return 0, false
}

// parityInUse goes by the source's last packet ahead of the ECM. If that one's key
// does not fit, the ECM has replaced it, and is the first of the next period.
func (s *stage) parityInUse(src *source, slots [2]klad.Slot, seen sighting) (parity uint32) {
	if !seen.ahead {
		if last := &s.pids[s.lastDescrambled]; slices.Contains(last.sources, src) {
			return uint32(last.mark) & 1
		}
		return 0
	}
	var start ts.Packet // the last with that parity
	for cursor := s.LastCutBefore(s.search.cursor); cursor < s.search.cursor; {
		p := s.Hold.Next(&cursor)
		if !s.isOf(src, p) {
			continue
		}
		if !stream.HasParity(p.Scrambling(), parity) {
			parity, start = parity^1, nil
		}
		if p.UnitStart() && len(p.Payload()) >= trialSize {
			start = p
		}
	}
	if start != nil && !s.trials.opens(slots[parity], start) {
		return parity ^ 1
	}
	return parity
}

// isOf reports whether p is a sound packet under one of the source's keys.
func (s *stage) isOf(src *source, p ts.Packet) bool {
	return p.Scrambling() >= ts.EvenKey && !p.Damaged() && slices.Contains(s.pids[p.PID()].sources, src)
}

// tellClient passes on each break that is long enough to hide a change of EMM.
func (s *stage) tellClient() {
	watcher, watches := s.cfg.Client.(ca.BreakWatcher)
	if watches && s.toldIn < s.BrokeIn() && s.LastSeverity() > stream.Loss {
		s.toldIn = s.BrokeIn()
		watcher.Break()
	}
}
