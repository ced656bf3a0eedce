package stream

import (
	"encoding/binary"

	"github.com/keyladder/keyladder/internal/stream/psi"
	"github.com/keyladder/keyladder/ts"
)

const (
	// A counter that is wrong so often in a row is stuck or unused, and tells nothing.
	maxFaults = 3
	// So many units tell what a PID is for. Fewer may be padding between pictures.
	settledUnits = 3
)

// A track is what the watch knows of one PID. Each stamp is the number of the
// break after which the PID last had such a packet.
type track struct {
	tail     uint32 // of the last packet, which a duplicate repeats
	steady   uint32 // the stamp of the last packet, if the next needs only its counter checked
	next     uint8  // the counter that is due
	faults   uint8
	seen     bool
	others   uint8 // unit starts in a row that were not of video or audio
	beats    uint8 // PATs or PES packets, until the watch has settled
	wasPES   bool  // the last unit was a PES packet
	wasVideo bool  // the last of video or audio was video
	alike    uint8 // such units in a row
	marked   bool  // the last packet was inserted by a scrambler
	counted  uint32
	started  uint32
	clock    *trackClock
	units    *unitWatch // while it carries neither video nor audio
	overrun  *overrun   // until its next unit starts
	hole     hole
	repeat   *repeat
}

// A watch looks for signs of a break in the packets that arrive.
type watch struct {
	tracks  [ts.NullPID + 1]track
	number  uint32      // of the last break, from 1
	ranIn   uint32      // what that was when a clock last ran on as usual
	lastRun *trackClock // and that clock
	jumps   uint32      // of counters so far
	settled bool
	// standsFor has the PIDs whose packets were taken out of another, with their counters.
	standsFor map[ts.PID]ts.PID
}

// scan returns the size of the packets ahead of the first that gives a sign, and
// that sign. The watch has then seen that packet too.
func (w *watch) scan(packets []byte) (quiet int, sign Sign) {
	number := w.number
	for rest := packets; len(rest) >= ts.PacketSize; rest = rest[ts.PacketSize:] {
		p := ts.Packet(rest[:ts.PacketSize:ts.PacketSize])
		t := &w.tracks[p.PID()]
		if IsPlain(p) && p.Continuity() == t.next && t.steady == number {
			rest = rest[countRun(rest)-ts.PacketSize:]
			last := ts.Packet(rest[:ts.PacketSize])
			t.next, t.tail = (last.Continuity()+1)&0x0F, tailOf(last)
		} else if p.PID() != ts.NullPID {
			if sign = w.inspect(p, t); sign.found {
				return len(packets) - len(rest), sign
			}
		}
	}
	return len(packets), Sign{}
}

// tailOf takes in the last cipher block too, since CISSA leaves the bytes after it clear.
func tailOf(p ts.Packet) uint32 {
	return binary.LittleEndian.Uint32(p[ts.PacketSize-4:]) + binary.LittleEndian.Uint32(p[ts.PacketSize-20:])
}

func (w *watch) inspect(p ts.Packet, t *track) Sign {
	sign := Sign{PID: p.PID()}
	if other, ok := w.standsFor[sign.PID]; ok {
		sign.PID, t = other, &w.tracks[other]
	}
	if t.units != nil && len(p.Payload()) > 0 {
		w.measure(p, t, &sign)
	}
	if p.Damaged() {
		if p.HasPayload() && p.Continuity() == t.next {
			t.next = (t.next + 1) & 0x0F
		}
		return sign
	}
	// Carousels flag each section, to restart their counters.
	restarts := p.Discontinuity() && startsSection(p)
	if restarts {
		t.next = p.Continuity()
	}
	if p.HasPayload() {
		w.count(p, t, &sign)
	}
	if ticks, ok := p.PCR(); ok {
		w.time(ticks, p.Discontinuity(), t, &sign)
	} else if p.Discontinuity() && !restarts {
		sign.note(true, t.counted == w.number && !p.HasPayload())
		t.next = (p.Continuity() + 1) & 0x0F
	}
	if p.UnitStart() {
		w.settleWithoutClock(p, t)
		w.classify(p, t, &sign)
		if t.overrun != nil {
			t.overrun.explained, t.overrun = !sign.found, nil
		}
	}
	if isNotice(p) || isOpening(p, t) {
		sign.note(true, true)
		sign.Exact = true
	}
	return sign
}

func startsSection(p ts.Packet) bool {
	_, isPES := p.StreamID()
	return p.UnitStart() && p.Scrambling() == ts.Clear && !isPES
}

func (w *watch) count(p ts.Packet, t *track, sign *Sign) {
	missing := (p.Continuity() - t.next) & 0x0F
	tail := tailOf(p)
	if t.units != nil {
		tail = Checksum(p.Payload()) // sections all end in stuffing
	}
	duplicate := missing == 0x0F && tail == t.tail
	switch {
	case !t.seen:
		// A PID that has only been quiet until now starts with a unit, which anyone can read.
		if w.settled && !startsSection(p) || p.Scrambling() != ts.Clear {
			sign.note(false, false)
			_, sign.debut = p.StreamID()
			sign.unknown, sign.early = true, !w.settled
		}
	case missing == 0:
		t.faults, sign.inStep = 0, t.counted == w.number
		if t.repeat != nil && t.repeat.follow(p, tail) {
			t.repeat = nil
		}
	case !duplicate && t.faults < maxFaults:
		t.faults++
		w.jumps++
		sign.Missing, sign.recounted = int(missing), t.counted == w.number
		sign.note(false, false)
		t.noteJump(p, sign)
	}
	t.seen, t.next, t.tail, t.counted, t.steady = true, (p.Continuity()+1)&0x0F, tail, w.number, 0
	if t.faults == 0 && t.units == nil && t.repeat == nil {
		t.steady = w.number
	}
}

// measure notices a payload that belongs to no unit, or is scrambled all at once.
func (w *watch) measure(p ts.Packet, t *track, sign *Sign) {
	switch {
	case p.Scrambling() != ts.Clear:
		t.units, t.others = nil, 0
		sign.note(false, false)
	case p.Damaged(), p.Continuity() != t.next:
		t.units.restart()
	case p.UnitStart() && t.started != w.number:
		t.units.restart() // another source may have other habits
		t.units.start(p)
	case t.units.overruns(p):
		t.overrun = new(overrun)
		sign.overrun = t.overrun
		sign.note(false, false)
	}
}

// swapsMedium takes a start of video or audio, and reports whether the PID was settled on the other.
func (t *track) swapsMedium(isVideo bool) bool {
	settled := t.alike == settledUnits
	if isVideo == t.wasVideo {
		t.alike = min(t.alike+1, settledUnits)
		return false
	}
	t.wasVideo, t.alike = isVideo, 1
	return settled
}

// classify notices video or audio on a PID that carried something else, and PES packets on one that carried sections.
func (w *watch) classify(p ts.Packet, t *track, sign *Sign) {
	if p.Scrambling() != ts.Clear {
		return
	}
	id, isPES := p.StreamID()
	isPES = isPES && HasPESHeader(p.Payload())
	isMedia := isPES && id >= 0xC0 && id <= 0xEF
	if isMedia && t.swapsMedium(id >= 0xE0) {
		sign.note(true, t.started == w.number)
	}
	if isMedia || isPES && !t.wasPES {
		if t.others == settledUnits {
			sign.note(true, t.started == w.number)
		}
		t.others, t.units = 0, nil
	}
	if t.wasPES = isPES; !isMedia {
		t.others = min(t.others+1, settledUnits)
	}
	if psi.StartsPMT(p) {
		t.others = settledUnits // one is proof enough
	}
	if t.others == settledUnits && t.units == nil {
		t.units, t.steady = new(unitWatch), 0
		t.units.start(p)
	}
	t.started = w.number
}

// stamp makes what p showed count as seen since the break that it has just begun.
func (w *watch) stamp(p ts.Packet) {
	t := &w.tracks[p.PID()]
	if p.HasPayload() {
		t.counted = w.number
	}
	if _, ok := p.PCR(); ok && t.clock != nil {
		t.clock.stamp = w.number
	}
	if p.UnitStart() {
		t.started = w.number
	}
}

// isOpening reports whether p is the PAT with which a scrambler's output starts.
// It alone is marked as inserted, unless the stream's own PATs have that bit too.
func isOpening(p ts.Packet, t *track) bool {
	if p.PID() != ts.PATPID {
		return false
	}
	before := t.marked
	t.marked = p[1]&insertedBit != 0
	return t.marked && !before
}
