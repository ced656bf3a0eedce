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
	Loss              // of no more than a datagram
	Gap               // more packets are missing, or out of order
	Cut               // the clock, the content or the transport shows another source or a long outage
)

// An Era counts the signs that the leaving end has passed. What is learnt in one
// era is in doubt in the next. The start of the stream is a cut, and begins era 1.
type Era uint64

// A streamBreak gathers the signs of one break, so its severity may grow.
type streamBreak struct {
	signs      int
	missing    int
	jumped     []ts.PID // whose counters have shown it
	cut        bool
	overrun    *overrun
	leapt      bool          // a clock has gone far ahead, so no packet from before it is still on its way
	newTables  bool          // have come since
	announced  bool          // a scrambler made it, and has sent its tables there
	at, latest time.Duration // of its first and its last sign
}

func (b *streamBreak) severity() Severity {
	switch {
	case b.cut, b.isSuspected():
		return Cut
	case b.missing > datagramPackets:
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

// add takes in one more of its signs.
func (b *streamBreak) add(sign Sign) {
	b.signs++
	if b.missing += sign.Missing; sign.Missing > 0 {
		b.jumped = append(b.jumped, sign.PID)
	}
	b.cut, b.leapt = b.cut || sign.cut, b.leapt || sign.leapt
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
	time time.Duration
	held []heldSign

	era      Era
	current  *streamBreak
	passedAt time.Duration
	ended    [Cut + 1]Era // the last era of an earlier break of each severity
}

func (b *breaks) init() {
	b.watch.number, b.era = 1, 1
	b.current = &streamBreak{cut: true}
}

func (b *breaks) tick(step time.Duration) {
	if step > longStep {
		step = maxTick / 2
	}
	b.time += min(step, maxTick)
}

func (b *breaks) noteNewTable(pid ts.PID) {
	if b.newest != nil && pid != ts.SDTPID {
		b.newest.newTables = true
	}
}

// reach returns the size of the packets at the end of before that may be past the
// break which sign shows: the last run of one PID, whose counter may have matched
// by chance. A scrambler doubts them too. A descrambler could not tell their key.
func (e *Engine) reach(before []byte, sign Sign) (size int) {
	if e.direction != Scrambling || sign.Exact || len(before) == 0 {
		return 0
	}
	pid := ts.Packet(before[len(before)-ts.PacketSize:]).PID()
	if pid == sign.PID && sign.Missing > 0 {
		return 0
	}
	for size < min(len(before), maxReach*ts.PacketSize) {
		p := ts.Packet(before[len(before)-size-ts.PacketSize:])
		if p.PID() != pid || !IsPlain(p) {
			break
		}
		size += ts.PacketSize
	}
	return size
}

// noteBreak takes a sign at the arriving end.
func (e *Engine) noteBreak(sign Sign) {
	b, now := &e.breaks, e.breaks.time
	if e.Left == 0 && e.Hold.Empty() {
		return // the start is a break already
	}
	if sign.debut && !sign.cut && e.Guide.ahead.Lists(sign.PID) {
		return
	}
	if sign.First = b.newest == nil || sign.again || e.isOver(b.newest, sign); sign.First {
		if explained := b.newest != nil && !sign.again && b.newest.severity() > Loss; explained {
			sign.Missing = min(sign.Missing, 1) // a slow PID has come to show the last break
		}
		e.Guide.ahead.Doubt(sign.cut)
		b.older, b.newest = b.newest, &streamBreak{at: now, announced: sign.Exact && sign.PID != ts.NullPID}
		b.watch.number++
		if !sign.Exact && b.claimSigns() {
			sign.First = false
		}
	}
	b.newest.add(sign)
	b.newest.latest = now
	if isCut := sign.cut || sign.overrun != nil; isCut && !sign.Exact && e.direction == Scrambling {
		b.blameLosses()
	}
	b.held = append(b.held, heldSign{sign, b.newest, e.Hold.End(), now})
	e.passSigns()
}

// blameLosses makes cuts of the losses that are not yet trusted, since any may have been the start of a cut.
func (b *breaks) blameLosses() {
	blame := func(loss *streamBreak) {
		if loss.severity() == Loss && !loss.isDismissed() && b.time-loss.at < calmTime {
			loss.cut = true
		}
	}
	blame(b.current)
	for _, sign := range slices.Backward(b.held) {
		if b.time-sign.seen >= calmTime {
			break
		}
		blame(sign.of)
	}
}

// isOver reports whether a sign is no longer of a break. While its tables are awaited,
// the counters of their PIDs are yet to show it. Once it has been got over, it does not grow.
func (e *Engine) isOver(b *streamBreak, sign Sign) bool {
	now := e.breaks.time
	age, grown := now-b.at, *b
	grown.add(sign)
	switch {
	case b.isDismissed():
		return true
	case b.newTables && age < calmTime:
		return false // they are the new source's, so this is still its arrival
	case grown.severity() > b.severity():
		return age >= calmTime || grown.severity() == Cut && e.direction == Scrambling && e.Guide.ahead.HeardPAT()
	case b.severity() == Loss:
		return age >= calmTime // it is trusted now, and must not hide the start of another
	case !e.Guide.ahead.Heard():
		return now-b.latest > tablePatience
	case e.direction == Scrambling && sign.isNews():
		return true // the tables that have answered it must not answer for another
	}
	return age > signSpread
}

// claimSigns gives a break that has just shown itself the signs of the same instant,
// if they were put down to a break of some time ago. It reports whether there were any.
func (b *breaks) claimSigns() (claimed bool) {
	if b.older == nil || b.time-b.older.at < calmTime {
		return false
	}
	from := len(b.held)
	for from > 0 && b.held[from-1].of == b.older && b.held[from-1].seen == b.time {
		from--
		b.held[from].of = b.newest
	}
	if claimed = from < len(b.held); claimed {
		b.held[from].First = true
	}
	return claimed
}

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
	b.ended[b.current.severity()] = b.era
	b.era, b.current, b.passedAt = b.era+1, sign.of, e.Now
	if sign.First {
		e.Guide.Now.Doubt(sign.cut)
		e.survey.restart()
	}
	e.rules.Break(sign.Sign)
}

// CountAs has the packets of some PIDs counted as those of others, from which they
// were taken, so that their absence there is no sign of a break.
func (e *Engine) CountAs(standsFor map[ts.PID]ts.PID) {
	e.breaks.watch.standsFor = standsFor
	for pid := range standsFor {
		e.breaks.watch.tracks[pid] = track{}
	}
}

// Era returns the era of the packet that leaves.
func (e *Engine) Era() Era { return e.breaks.era }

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

// MayWorsen reports whether the last break has so far shown only a loss, and the
// stream has not run on for long enough to trust that.
func (e *Engine) MayWorsen() bool {
	current := e.breaks.current
	return current.severity() == Loss && !e.Ended && e.breaks.time-current.at < calmTime
}

// Jumped reports whether the counter of pid shows the last break, here or further on in the hold.
func (e *Engine) Jumped(pid ts.PID) bool { return slices.Contains(e.breaks.current.jumped, pid) }

// Leapt reports whether a clock has gone far ahead at the last break.
func (e *Engine) Leapt() bool { return e.breaks.current.leapt }

// Announced reports whether a scrambler made the last break, so that its tables follow in order.
func (e *Engine) Announced() bool { return e.breaks.current.announced }

// JustBroke reports whether the clock has not moved since the last sign of a break.
func (e *Engine) JustBroke() bool { return e.breaks.era > 1 && e.Now == e.breaks.passedAt }

// BrokeRecently reports whether a descrambler may still be looking for evidence after a break.
func (e *Engine) BrokeRecently() bool {
	return e.breaks.era > 1 && e.Now-e.breaks.passedAt < recentTime
}
