package stream

import "time"

// trailTime is how long the packets of a PID may trail the table that ends it.
const trailTime = 3 * time.Second

// A Trail times a PID that its tables no longer name. Both pipelines end it at
// the same packet, so that they agree on the key. The zero value has ended.
type Trail struct {
	due          time.Duration
	named, alive bool
}

// Touch notes a unit start on the PID.
func (t *Trail) Touch() { t.alive = true }

// Name notes that the tables name the PID.
func (t *Trail) Name() { *t = Trail{named: true} }

// Lasts reports, for a new plan, whether a PID that is not named is still what it
// was. That ends once it falls silent, or once nobody can get its keys any more.
func (e *Engine) Lasts(t *Trail, orphaned bool) bool {
	switch {
	case t.named, t.due > 0 && e.Now >= t.due && t.alive && !orphaned:
		*t = Trail{due: e.Now + trailTime}
	case e.Now >= t.due:
		*t = Trail{}
		return false
	}
	if e.planDue == 0 || t.due < e.planDue {
		e.planDue = t.due
	}
	return true
}

// Running reports whether the PID was named, or still trailing, in the last plan.
func (t *Trail) Running() bool { return t.named || t.due > 0 }
