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
}

// Horizon ends at the next cut. After a cut it ends at a gap too, which may be the way back.
func (e *Engine) Horizon() Horizon {
	afterCut := e.breaks.era > 1 && e.breaks.current.cut
	for _, sign := range e.breaks.held {
		wayBack := afterCut && sign.again && sign.of.severity() == Gap
		if sign.First && (sign.of.severity() == Cut || wayBack) {
			return Horizon{sign.at, !sign.of.isSuspected(), sign.of.announced}
		}
	}
	return Horizon{End: e.Hold.End()}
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
