package stream

import "time"

const (
	// trailTime is how long the packets of a PID may trail the table that ends it.
	trailTime = 3 * time.Second
	// trailMargin is more than the clocks of a scrambler and a descrambler differ over a trail.
	trailMargin = 500 * time.Millisecond
)

// A Trail times a PID that its tables no longer name. A descrambler ends it a
// little later than a scrambler, so that they agree on the key. The zero value has ended.
type Trail struct {
	due, ended   time.Duration
	named, alive bool
}

// Touch notes a unit start on the PID.
func (t *Trail) Touch() { t.alive = true }

// Name notes that the tables name the PID.
func (t *Trail) Name() { *t = Trail{named: true} }

// Lasts reports, for a new plan, whether a PID that is not named is still what it
// was. That ends once it falls silent, or once nobody can get its keys any more.
func (e *Engine) Lasts(t *Trail, orphaned bool) bool {
	if t.named || t.due > 0 && e.Now >= t.due && t.alive && !orphaned {
		*t = Trail{due: e.Now + trailTime}
	}
	next := t.due
	if e.Now >= t.due && e.direction == Descrambling {
		next += trailMargin
	}
	if e.Now >= next {
		*t = Trail{ended: e.Now}
		return false
	}
	if e.planDue == 0 || next < e.planDue {
		e.planDue = next
	}
	return true
}

// Lingers reports whether a descrambler may not yet have ended a trail that has just run out.
func (e *Engine) Lingers(t *Trail) bool { return t.ended > 0 && e.Now-t.ended < 2*trailMargin }

// Running reports whether the PID was named, or still trailing, in the last plan.
func (t *Trail) Running() bool { return t.named || t.due > 0 }
