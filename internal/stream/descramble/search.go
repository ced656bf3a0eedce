package descramble

import (
	"bytes"
	"time"

	"github.com/keyladder/keyladder/internal/stream"
	"github.com/keyladder/keyladder/ts"
)

// A search goes through the hold for the ECMs, the EMMs and the signs of a right
// fixed key that the waiting packets need.
type search struct {
	cursor stream.Cursor
	pids   map[ts.PID]*searched
}

// searched is the search's own place on a PID of ECMs or EMMs.
type searched struct {
	assembler ts.Assembler
	counter   counter
}

// searchHold goes on with the search, and reports whether it has found something.
// It stops soon after, since a card keeps only its newest keys.
func (s *stage) searchHold() (found bool) {
	for {
		p := s.Hold.Next(&s.search.cursor)
		if p == nil {
			return found
		}
		pid := &s.pids[p.PID()]
		if s.fixed != nil && pid.wanted && pid.fixed.verdict == untried {
			found = s.tryFixedKey(p, pid) || found
		}
		if pid.ecms != nil || pid.emms != nil {
			found = s.searchCA(p, pid) || found
		} else if found {
			return true
		}
	}
}

func (s *stage) searchCA(p ts.Packet, pid *pidState) (found bool) {
	place := s.search.pids[p.PID()]
	if place == nil {
		if place = new(searched); pid.ecms != nil {
			place.counter = pid.ecms.counter
		}
		if s.search.pids == nil {
			s.search.pids = map[ts.PID]*searched{}
		}
		s.search.pids[p.PID()] = place
	}
	place.counter.follow(p)
	cursor := s.search.cursor
	place.assembler.Push(p, func(section ts.Section) {
		if pid.emms != nil && s.takeEMM(section) {
			found = true
		}
		if pid.ecms != nil && isECM(section) && s.searchECM(pid.ecms, section, place.counter.sighting(true), cursor) {
			found = true
		}
	})
	return found
}

// searchECM takes an ECM that ends just ahead of the cursor, and reports whether it was of use.
func (s *stage) searchECM(src *source, section ts.Section, seen sighting, cursor stream.Cursor) (useful bool) {
	chain, before := src.chain, src.latest.section
	switch {
	case src.lacksECM():
		s.takeECM(src, section, seen)
		useful = !src.lacksECM()
	case len(s.pending) > 0 && s.Announced():
		// The scrambler's PMTs must first say whose the ECMs now are.
	case src.weighedIn < s.askedIn && cursor <= s.Horizon().End:
		// Unrelated keys more likely came with the second of two breaks, unless the first was a cut.
		firstWasMild := s.LastSeverity() < stream.Cut && src.refutedIn < s.BrokeIn()
		s.weighECM(src, section, seen, firstWasMild && s.BreaksBefore(cursor))
		useful = src.weighedIn >= s.askedIn
	}
	if src.phase == beforeECM && !bytes.Equal(before, src.latest.section) {
		src.ecmAt, src.probe = s.Index(cursor-1), probe{ecmTime: s.Hold.Time(cursor), pending: true}
	}
	if src.chain != chain {
		src.validFrom = s.Index(s.startOfPeriod(src, cursor))
	}
	return useful
}

// startOfPeriod returns the first held packet that may be of the period of the
// source's ECM, which was found at end. Earlier ones are on the far side of a cut,
// or of an earlier period with the same parity.
func (s *stage) startOfPeriod(src *source, end stream.Cursor) stream.Cursor {
	start := s.LastCutBefore(end)
	var lastOwn time.Duration // when a packet last had the ECM's parity
	sawOwn, sawOther := false, false
	for cursor := start; cursor < end; {
		p := s.Hold.Next(&cursor)
		if !s.isOf(src, p) {
			continue
		}
		if !stream.HasParity(p.Scrambling(), src.latest.keys.Period) {
			sawOther = true
			continue
		}
		at := s.Hold.Time(cursor)
		if sawOwn && sawOther && at-lastOwn > stragglerTime {
			start = cursor - 1
		}
		lastOwn, sawOwn, sawOther = at, true, false
	}
	return start
}

// A probe looks for what tells the period of the packets that come ahead of an ECM
// with the other parity. They are of the period before it, or of the one after if
// the ECM has stayed on air past a key change.
type probe struct {
	pending bool
	cursor  stream.Cursor
	ecmTime time.Duration
}

// probePeriod goes on with the source's probe, and reports whether it is over.
func (s *stage) probePeriod(src *source) (over bool) {
	probe, keys := &src.probe, src.latest.keys
	for horizon := s.Horizon(); probe.pending; {
		if horizon.Closed && probe.cursor >= horizon.End {
			return true
		}
		p := s.Hold.Next(&probe.cursor)
		if p == nil {
			return s.Ended || s.Hold.Full()
		}
		if !s.isOf(src, p) {
			continue
		}
		turned := stream.HasParity(p.Scrambling(), keys.Period)
		tried := !turned && keys.HasNext && stream.StartsUnit(p)
		isNext := tried && s.trials.opens(keys.Next, p)
		refuted := tried && !isNext && !s.pids[p.PID()].anyContent
		if turned || refuted {
			probe.pending = false
		} else if isNext || s.Hold.Time(probe.cursor)-probe.ecmTime > stragglerTime {
			s.forget(&src.previous)
			probe.pending, src.phase = false, inPeriod
		}
	}
	return true
}
