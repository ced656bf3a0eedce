package stream

import (
	"slices"
	"time"

	"github.com/keyladder/keyladder/ts"
)

// An Era counts the signs that the leaving end has passed. What is learnt in one
// era is in doubt in the next. The start of the stream is a cut, and begins era 1.
type Era uint64

// Suspect makes a break at the leaving end, of which the rules have found a sign themselves.
func (e *Engine) Suspect() {
	e.pass(heldSign{Sign: Sign{PID: ts.NullPID, First: true}, of: &streamBreak{missing: datagramPackets + 1, at: e.breaks.time}})
}

// passSigns takes the signs that no held packet is ahead of.
func (e *Engine) passSigns() {
	for b := &e.breaks; len(b.held) > 0 && b.held[0].at <= e.Hold.Start(); {
		sign := b.held[0]
		b.held = b.held[1:]
		e.pass(sign)
	}
}

func (e *Engine) pass(sign heldSign) {
	b := &e.breaks
	if sign.First && e.TablesKnown() {
		b.tablesIn = b.era
	}
	b.ended[b.current.severity()] = b.era
	b.era, b.current, b.passedAt = b.era+1, sign.of, e.Now
	if sign.First {
		b.brokeIn = b.era
		e.Guide.Now.Doubt(sign.cut)
		e.survey.restart()
	}
	e.rules.Break(sign.Sign)
}

// Era returns the era of the packet that leaves.
func (e *Engine) Era() Era { return e.breaks.era }

// BrokeIn returns the era of the last break's first sign.
func (e *Engine) BrokeIn() Era { return e.breaks.brokeIn }

// TablesIn returns the last era ahead of a break in which the tables were known.
func (e *Engine) TablesIn() Era { return e.breaks.tablesIn }

// Since returns the severity of the worst break since an era.
func (e *Engine) Since(era Era) Severity {
	b := &e.breaks
	if era == b.era {
		return Unbroken
	}
	for severity := Cut; severity > b.current.severity(); severity-- {
		if b.ended[severity] > era {
			return severity
		}
	}
	return b.current.severity()
}

// LastSeverity returns the severity of the last break.
func (e *Engine) LastSeverity() Severity { return e.Since(e.BrokeIn() - 1) }

// MayWorsen reports whether the last break has so far shown only a loss, and the
// stream has not run on for long enough to trust that.
func (e *Engine) MayWorsen() bool { return e.mayWorsen(e.breaks.current) }

func (e *Engine) mayWorsen(b *streamBreak) bool {
	return b.severity() == Loss && !e.Ended && e.breaks.time-b.at < calmTime
}

// Jumped reports whether the counter of pid shows the last break, here or further on in the hold.
func (e *Engine) Jumped(pid ts.PID) bool { return slices.Contains(e.breaks.current.jumped, pid) }

// Leapt reports whether a clock has gone far ahead at the last break.
func (e *Engine) Leapt() bool { return e.breaks.current.leapt }

// Leap returns the step that the time has just made, if a break has caused it and no time may have passed.
func (e *Engine) Leap() time.Duration {
	if e.breaks.era > 1 && e.breaks.passedAt == e.Now-e.Step && e.Step > calmTime {
		return e.Step
	}
	return 0
}

// Announced reports whether a scrambler made the last break, so that its tables follow in order.
func (e *Engine) Announced() bool { return e.breaks.current.announced }

// AheadOfSwitch reports whether the last break began with a loss, and the packet that
// leaves lies between that and the cut. It is then most likely of the old source.
func (e *Engine) AheadOfSwitch() bool { return e.breaks.current.late.isAfter(e.Left) }

// JustBroke reports whether the clock has not moved since the last sign of a break.
func (e *Engine) JustBroke() bool { return e.breaks.era > 1 && e.Now == e.breaks.passedAt }

// BrokeRecently reports whether a descrambler may still be looking for evidence after a break.
func (e *Engine) BrokeRecently() bool {
	return e.breaks.era > 1 && e.Now-e.breaks.passedAt < recentTime
}
