package stream

import (
	"slices"

	"github.com/keyladder/keyladder/ts"
)

// A Horizon is how far into the hold evidence speaks for the packet that leaves.
type Horizon struct {
	End       Cursor
	Closed    bool // by a later break, so that no more evidence can come
	Announced bool // which a scrambler made, so that up to there all is as its tables said
	again     bool // as in Sign
}

// Horizon ends at the next cut, or at what may be the way back from another source.
func (e *Engine) Horizon() Horizon {
	for _, sign := range e.breaks.held {
		if !sign.First {
			continue
		}
		mayBeWayBack := sign.again && e.mayBeAway()
		switch severity := sign.of.severity(); {
		case severity == Cut, severity == Gap && mayBeWayBack:
			return Horizon{sign.at, !sign.of.isSuspected(), sign.of.announced, sign.again}
		case mayBeWayBack && e.mayWorsen(sign.of):
			return Horizon{End: sign.at, again: true}
		}
	}
	return Horizon{End: e.Hold.End()}
}

// mayBeAway reports whether the last break may have brought another source. A
// backup that keeps the same time shows only as a gap.
func (e *Engine) mayBeAway() bool {
	return e.breaks.era > 1 && e.breaks.current.severity() > Loss && !e.breaks.current.isSuspected()
}

// tableHorizon is the horizon, short of unchanged tables that no other packet has followed yet.
// They may begin the way back to the source before, whose counters have missed nothing.
func (e *Engine) tableHorizon() Cursor {
	horizon := e.Horizon()
	mayGoBack := horizon.again || !horizon.Closed && !e.Ended
	if !mayGoBack || e.direction == Descrambling || e.breaks.current.newTables {
		return horizon.End
	}
	for end := horizon.End; end > e.Hold.Start() && horizon.End-end < maxReach; end-- {
		cursor := end - 1
		if pid := e.Hold.Next(&cursor).PID(); pid != ts.NullPID && !e.isTablePID(pid) {
			return end
		}
	}
	return max(horizon.End, e.Hold.Start()+maxReach) - maxReach
}

func (e *Engine) isTablePID(pid ts.PID) bool {
	return pid <= ts.SDTPID || e.Guide.ahead.CarriesPMT(pid)
}

// pmtHorizon is how far into the hold a PMT may speak for a PID that no table names yet.
// A packet just ahead of a cut may be of the new source, its counter matching by chance.
func (e *Engine) pmtHorizon() Cursor {
	if e.direction == Descrambling {
		return e.Hold.End() // the scrambler's notice comes with the PMT
	}
	for _, sign := range e.breaks.held {
		if sign.First && sign.of.severity() == Cut && e.Hold.Time(sign.at)-e.Now >= calmTime {
			return sign.at
		}
	}
	return e.Hold.End()
}

// BreaksBefore reports whether another break certainly starts in the hold ahead of a cursor.
func (e *Engine) BreaksBefore(cursor Cursor) bool {
	for _, sign := range e.breaks.held {
		if sign.again {
			return sign.at < cursor
		}
	}
	return false
}

// JumpsBefore reports whether the counter of pid shows another break, of more
// than a loss, in the hold up to the packet of the input with the index.
func (e *Engine) JumpsBefore(pid ts.PID, index uint64) bool {
	return slices.ContainsFunc(e.breaks.held, func(sign heldSign) bool {
		isOther := sign.of != e.breaks.current && sign.of.severity() > Loss
		return isOther && sign.PID == pid && sign.Missing > 0 && e.Index(sign.at) <= index
	})
}

// LastCutBefore returns the place of the last cut in the hold ahead of a cursor
// that no scrambler made, or else the start of the hold.
func (e *Engine) LastCutBefore(cursor Cursor) Cursor {
	last := e.Hold.Start()
	for _, sign := range e.breaks.held {
		if sign.First && sign.of.severity() == Cut && !sign.of.announced && sign.at < cursor {
			last = sign.at
		}
	}
	return last
}

// Index numbers a held packet among the packets of the input.
func (e *Engine) Index(cursor Cursor) uint64 { return e.Left + uint64(cursor-e.Hold.Start()) }
