package stream

import "github.com/keyladder/keyladder/ts"

// Rules are what tells one pipeline from the other. The engine calls them one at a time.
type Rules interface {
	// Skim deals in place with the packets at the start that need no thought, and
	// returns the others. It is called while nothing waits.
	Skim(packets []byte) (rest []byte)
	// Scout learns from any other packet as it arrives.
	Scout(p ts.Packet)
	// Plan works out afresh what becomes of each PID. It starts with [Engine.Listings].
	Plan()
	// Open is called before the first packet leaves. It sets Opened.
	Open() error
	// Advance does what has fallen due now that the leaving end's time has moved.
	Advance()
	// Break is called when the leaving end passes a sign of a break.
	Break(Sign)
	// Leave lets out p, or reports that it must wait.
	Leave(p ts.Packet) (left bool)
	// Unblock looks in the hold for what its first packet, p, waits for, or ends a
	// wait that is over. It reports whether p is worth another try.
	Unblock(p ts.Packet) bool
	// Finish lets out the pipeline's last packets.
	Finish()
	// Outcome tells, once all is written, whether something asked for was not done.
	Outcome() error

	// SettleTotals moves what has been counted by PID to the Ledger.
	SettleTotals()
	// Problem returns what is wrong with a service of the stream now, or nil.
	Problem(service uint16) error

	// EditPMT and EditCAT are each an [Edit].
	EditPMT(ts.Section) ts.Section
	EditCAT(ts.Section) ts.Section
	// FreeCAMode tells a service's free_CA_mode, and whether it is ours to set.
	FreeCAMode(service uint16) (scrambled, ours bool)
}

// A Direction is the way in which a pipeline takes a stream. It is also the step
// from the version of a table to that of its edited copy, so that a round trip
// restores the version.
type Direction int8

// The two directions.
const (
	Scrambling   Direction = +1
	Descrambling Direction = -1
)
