package stream

import (
	"time"
)

// How long a live stream is held for a table that it should repeat twice a
// second, and for the SDT, which it should repeat every 2 s.
const (
	tablePatience = time.Second
	namePatience  = 3 * time.Second
	strayPatience = 100 * time.Millisecond
)

// JoiningTime is the first moments of a stream, whose packets may lack what was sent before them.
const JoiningTime = 500 * time.Millisecond

// maxWait is the most stream time for which a file is held, unless a user asks for more.
const maxWait = 10 * time.Second

// A wait is when the wait that is being timed began, in the stream and on the wall clock.
type wait struct {
	at    time.Duration
	since time.Time
}

// Waited reports whether the first held packet has waited for patience, both in
// stream time and on the wall clock. A live stream is thus not held up for long,
// while a file, which is read much faster, gets more.
func (e *Engine) Waited(patience time.Duration) bool {
	if e.Hold.Full() {
		e.Log.Warn("the buffer for packets ahead of their PMT or key is full", "packets", MaxHeld)
		return true
	}
	at := e.Hold.First().At
	if e.wait.since.IsZero() || at-e.wait.at > patience {
		e.wait = wait{at, time.Now()}
	}
	waited := e.Clock.Now() - at
	if e.Ended || waited > max(maxWait, patience) {
		return true
	}
	return waited > patience && time.Since(e.wait.since) > patience
}

// WaitedForPMT is Waited for a PID that has brought so many packets. A lone
// packet is more likely a bit error than a new component.
func (e *Engine) WaitedForPMT(packets uint64) bool {
	if packets < 2 {
		return e.Waited(strayPatience)
	}
	return e.WaitedForTables()
}

// WaitedForTables is Waited for the tables that tell whose a PID is.
func (e *Engine) WaitedForTables() bool {
	if e.Selection.UsesNames() {
		return e.Waited(namePatience)
	}
	return e.Waited(tablePatience)
}

// settled reports whether enough of the start of the stream is held to act on it:
// the PAT, every PMT and the chosen services, or else as much as is worth waiting
// for. It fails if a chosen service is not there.
func (e *Engine) settled() (bool, error) {
	switch now := &e.Guide.Now; {
	case now.PAT == nil, len(e.Missing) > 0:
		if !e.Waited(namePatience) {
			return false, nil
		}
		return true, e.unknownServices()
	case !now.IsComplete():
		return e.Waited(tablePatience), nil
	}
	return true, nil
}
