package stream

import (
	"slices"
	"time"

	"github.com/keyladder/keyladder/ts"
)

const (
	// datagramPackets is the most packets that one lost datagram touches.
	datagramPackets = 9
	// calmTime is how long the clock must run on before a loss is known to be no more than that.
	calmTime = 60 * time.Millisecond
	maxTick  = 40 * time.Millisecond
	// signSpread is how long the busy PIDs take to show a break.
	signSpread = 200 * time.Millisecond
	// recentTime is longer than a descrambler takes to get over a break.
	recentTime = 3 * time.Second
	// maxReach is the most packets by which a break is put ahead of its sign.
	maxReach = 256
)

// A Severity is how much a break puts in doubt.
type Severity uint8

// The severities, in rising order.
const (
	Unbroken Severity = iota
	Loss              // of no more than a datagram, with a steady clock
	Gap               // more packets are missing, or out of order
	Cut               // the clock, the content or the transport shows another source or a long outage
)

// A streamBreak gathers the signs of one break, so its severity may grow.
type streamBreak struct {
	signs      int
	missing    int
	jumped     []ts.PID // whose counters have shown it
	cut        bool
	overrun    *overrun
	leapt      bool // a clock has gone far ahead, so no packet from before it is still on its way
	unsteady   bool // a clock is off by more than a datagram would explain
	switched   bool // a sign has shown another source
	late       lateSwitch
	newTables  bool          // have come since
	announced  bool          // a scrambler made it, and has sent its tables there
	index      uint64        // of the packet of its first sign
	at, latest time.Duration // of its first and its last sign
}

// A lateSwitch is the first sign of another source, in a break that began as a loss
// with a clock that ran on. If that clock runs on past it too, the two were one.
type lateSwitch struct {
	index uint64 // of its packet
	clock *trackClock
	ran   time.Duration // as the clock had by then
}

func (l lateSwitch) isAfter(index uint64) bool { return index < l.index && l.clock.ran == l.ran }

func (b *streamBreak) severity() Severity {
	switch {
	case b.cut, b.isSuspected():
		return Cut
	case b.missing > datagramPackets, b.unsteady, b.switched && b.missing > 0:
		return Gap
	}
	return Loss
}

// isSuspected reports whether only an overrun makes the break a cut, so far.
func (b *streamBreak) isSuspected() bool { return !b.cut && b.overrun != nil && !b.overrun.explained }

// isDismissed reports whether an overrun was its only sign, and has been explained.
func (b *streamBreak) isDismissed() bool {
	return b.signs == 1 && b.overrun != nil && b.overrun.explained
}

// isStillArriving reports whether the packets of a PID since the break may all have
// been from before it. A break that more than counters show is placed only roughly.
func (b *streamBreak) isStillArriving(pid ts.PID, now time.Duration) bool {
	if b == nil || slices.Contains(b.jumped, pid) {
		return false
	}
	return b.signs > len(b.jumped) && now-b.at < calmTime
}

// add takes in one more of its signs.
func (b *streamBreak) add(sign Sign) {
	b.signs++
	if b.missing += sign.Missing; sign.Missing > 0 {
		b.jumped = append(b.jumped, sign.PID)
	}
	b.cut, b.leapt = b.cut || sign.cut, b.leapt || sign.leapt
	b.switched, b.unsteady = b.switched || sign.showsSwitch(), b.unsteady || sign.unsteady
	if sign.overrun != nil {
		b.cut, b.overrun = b.cut || b.isSuspected(), sign.overrun
	}
}

// A heldSign waits with the packet that it goes ahead of.
type heldSign struct {
	Sign
	of   *streamBreak
	at   Cursor
	seen time.Duration
}

// breaks follows the breaks at both ends of the hold.
type breaks struct {
	watch         watch
	older, newest *streamBreak
	// time is the arriving end's, but for the long steps that breaks themselves cause.
	time, tickedAt time.Duration
	held           []heldSign

	era      Era
	brokeIn  Era
	tablesIn Era
	current  *streamBreak
	passedAt time.Duration
	ended    [Cut + 1]Era // the last era of an earlier break of each severity
}

func (b *breaks) init() {
	b.watch.number, b.era, b.brokeIn = 1, 1, 1
	b.current = &streamBreak{cut: true}
}

// holdsNotice reports whether the last break is a scrambler's, and has yet to leave.
func (b *breaks) holdsNotice() bool {
	return b.newest != nil && b.newest.announced && b.newest != b.current
}

func (b *breaks) noteNewTable(pid ts.PID) {
	if b.newest != nil && pid != ts.SDTPID {
		b.newest.newTables = true
	}
}
