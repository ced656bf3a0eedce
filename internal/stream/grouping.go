package stream

import (
	"slices"

	"github.com/keyladder/keyladder/ts"
)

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
	if !sign.cut && e.isExpected(sign) {
		return
	}
	if sign.fillsHole && e.hasJustJumped(sign.PID) {
		sign.Missing = 1 // a datagram is late, which is no worse than if it were lost
	}
	// A scrambler must not take what may be the old source's for the new one's.
	if sign.recounted && (e.direction == Scrambling || !b.newest.isStillArriving(sign.PID, now)) {
		sign.again = true
	}
	if sign.First = b.newest == nil || sign.again || e.isOver(b.newest, sign); sign.First {
		sign = e.beginBreak(sign)
	}
	if sign.showsSwitch() && !b.newest.switched && b.watch.ranIn == b.watch.number {
		b.newest.late = lateSwitch{e.Index(e.Hold.End()) + uint64(sign.reach), b.watch.lastRun, b.watch.lastRun.ran}
	}
	b.newest.add(sign)
	if sign.repeat != nil {
		sign.repeat.of, sign.repeat.missing = b.newest, sign.Missing
	}
	b.newest.latest = now
	if isCut := sign.cut || sign.overrun != nil; isCut && !sign.Exact && e.direction == Scrambling {
		b.blameLosses()
	}
	b.held = append(b.held, heldSign{sign, b.newest, e.Hold.End(), now})
	e.passSigns()
}

// beginBreak makes a new break the newest, and returns its sign as it is to be held.
func (e *Engine) beginBreak(sign Sign) Sign {
	b := &e.breaks
	if explained := b.newest != nil && !sign.again && b.newest.severity() > Loss; explained {
		sign.Missing = min(sign.Missing, 1) // a slow PID has come to show the last break
	}
	e.Guide.ahead.Doubt(sign.cut)
	b.older, b.newest = b.newest, &streamBreak{at: b.time, index: e.Index(e.Hold.End()), announced: sign.Exact && sign.PID != ts.NullPID}
	b.watch.number++
	if sign.Exact {
		b.newest.leapt = b.older != nil && b.older.leapt && b.time-b.older.latest < calmTime
		return sign
	}
	claimed := b.claimSigns(sign.again)
	// Tables just at a switch may be of either source, so they must answer for neither.
	claimedTables := slices.ContainsFunc(claimed, func(other heldSign) bool { return e.isTablePID(other.PID) })
	sign.First = len(claimed) == 0 || claimedTables && e.direction == Scrambling
	return sign
}

// isExpected reports whether a sign is only the first packet of a PID that was to come.
func (e *Engine) isExpected(sign Sign) bool {
	tables := &e.Guide.ahead
	if sign.early {
		return e.direction == Scrambling || !tables.IsComplete() || tables.Lists(sign.PID)
	}
	return sign.debut && tables.Lists(sign.PID)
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

// isOver reports whether a sign is no longer of a break. A break may grow only while it
// is fresh. While its tables are awaited, the counters of their PIDs are yet to show it.
func (e *Engine) isOver(b *streamBreak, sign Sign) bool {
	now := e.breaks.time
	age, grown := now-b.at, *b
	grown.add(sign)
	switch {
	case b.isDismissed():
		return true
	case b.newTables && age < calmTime:
		return false // they are the new source's, so this is still its arrival
	case b.severity() == Gap && !sign.unknown && !e.Guide.ahead.Heard():
		return false
	case b.severity() == Loss, grown.severity() > b.severity():
		// It must not hide the start of another, nor lend that the tables which have answered it.
		bringsTable := !sign.cut && e.Guide.ahead.CarriesPMT(sign.PID)
		return age >= calmTime || e.direction == Scrambling && e.Guide.ahead.HeardPAT() && !bringsTable
	case sign.unknown && !b.newTables && age >= calmTime && e.Guide.ahead.HeardPAT():
		return true // the same PAT has come, so that was no switch
	case !e.Guide.ahead.Heard():
		return now-b.latest > tablePatience
	case e.direction == Scrambling && sign.isNews():
		return true // the tables that have answered it must not answer for another
	}
	return age > signSpread
}

// claimSigns gives a break that has just shown itself the signs of the same instant,
// if they were put down to a break of some time ago. It returns them.
func (b *breaks) claimSigns(again bool) []heldSign {
	if b.older == nil || b.time-b.older.at < calmTime {
		return nil
	}
	from := len(b.held)
	for from > 0 && b.held[from-1].of == b.older && b.held[from-1].seen == b.time {
		from--
		b.held[from].of = b.newest
	}
	if from < len(b.held) {
		b.held[from].First, b.held[from].again = true, again
	}
	return b.held[from:]
}

// CountAs has the packets of some PIDs counted as those of others, from which they
// were taken, so that their absence there is no sign of a break.
func (e *Engine) CountAs(standsFor map[ts.PID]ts.PID) {
	e.breaks.watch.standsFor = standsFor
	for pid := range standsFor {
		e.breaks.watch.tracks[pid] = track{}
	}
}
