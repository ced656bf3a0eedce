package stream

import (
	"encoding/binary"
	"time"

	"github.com/keyladder/keyladder/ts"
)

const (
	// A PCR that is this far from where the last one leads has come from another clock.
	clockCut = time.Second
	// A shorter step is a sign of loss if it is over this, and twice the PID's habit.
	longStep = 150 * time.Millisecond
	// By this time every clock of a steady stream has shown itself.
	settlingTime = 500 * time.Millisecond
	// Without a PCR, so many PATs, or PES packets of one PID, take at least as long.
	settlingUnits = 32
	// A counter that is wrong so often in a row is stuck or unused, and tells nothing.
	maxFaults = 3
	// So many units tell what a PID is for. Fewer may be padding between pictures.
	settledUnits = 3
)

// A Sign is one piece of evidence for a break. A break gives a sign on most PIDs.
type Sign struct {
	PID     ts.PID
	Missing int  // packets, by the PID's continuity counter
	First   bool // of its break
	Exact   bool // the break is just here, and not anywhere since the PID's last packet

	cut bool // more than a loss of packets would explain
	// again says that what changed had held since the last break, so this is another.
	again   bool
	debut   bool // a PID has begun with a PES packet, which is no break if a PMT has named it
	leapt   bool // its clock has gone far ahead
	unknown bool // its PID has had no packet before
	overrun *overrun
	reach   int // packets by which it is put ahead of the one that gave it
	found   bool
}

// isNews reports whether a sign is more than what a slow PID has to say of an old break.
func (s Sign) isNews() bool { return s.unknown || s.Missing > 0 }

// A track is what the watch knows of one PID. Each stamp is the number of the
// break after which the PID last had such a packet.
type track struct {
	tail    uint32 // of the last packet, which a duplicate repeats
	steady  uint32 // the stamp of the last packet, if the next needs only its counter checked
	next    uint8  // the counter that is due
	faults  uint8
	seen    bool
	others  uint8 // unit starts in a row that were not of video or audio
	beats   uint8 // PATs or PES packets, until the watch has settled
	wasPES  bool  // the last unit was a PES packet
	marked  bool  // the last packet was inserted by a scrambler
	counted uint32
	started uint32
	clock   *trackClock
	units   *unitWatch // while it carries neither video nor audio
	overrun *overrun   // until its next unit starts
}

type trackClock struct {
	ticks      uint64
	habit, ran time.Duration
	stamp      uint32
}

// A watch looks for signs of a break in the packets that arrive.
type watch struct {
	tracks  [ts.NullPID + 1]track
	number  uint32 // of the last break, from 1
	ranIn   uint32 // what that was when a clock last ran on as usual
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

func (s *Sign) note(cut, again bool) { s.found, s.cut, s.again = true, s.cut || cut, s.again || again }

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
		if w.settled && !startsSection(p) {
			sign.note(false, false)
			_, sign.debut = p.StreamID()
			sign.unknown = true
		}
	case missing == 0:
		t.faults = 0
	case !duplicate && t.faults < maxFaults:
		t.faults++
		sign.Missing = int(missing)
		sign.note(false, t.counted == w.number)
	}
	t.seen, t.next, t.tail, t.counted, t.steady = true, (p.Continuity()+1)&0x0F, tail, w.number, 0
	if t.faults == 0 && t.units == nil {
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

func (w *watch) time(ticks uint64, flagged bool, t *track, sign *Sign) {
	c := t.clock
	if c == nil {
		t.clock = &trackClock{ticks: ticks, stamp: w.number}
		if w.settled {
			sign.note(true, false)
		}
		return
	}
	forward := (ticks + ts.PCRCycle*3/2 - c.ticks%ts.PCRCycle) % ts.PCRCycle
	step := time.Duration(int64(forward)-ts.PCRCycle/2) * time.Microsecond / (ts.PCRRate / 1_000_000)
	isLong := step > max(longStep, 2*c.habit)
	switch again := c.stamp == w.number; {
	case flagged, step < -clockCut, step > max(clockCut, 2*c.habit):
		sign.note(true, again)
	case step < 0, c.habit > 0 && isLong:
		sign.note(false, again)
	default:
		c.ran, w.ranIn = c.ran+step, w.number
		w.settled = w.settled || c.ran > settlingTime
	}
	sign.leapt = sign.found && isLong
	// The habit rises fast and falls slowly, and one jump does not make it.
	c.habit = max(min(step, 4*max(c.habit, longStep)), c.habit-c.habit/16)
	c.ticks, c.stamp = ticks, w.number
}

func (w *watch) settleWithoutClock(p ts.Packet, t *track) {
	if hasClock := w.ranIn > 0; w.settled || hasClock {
		return
	}
	if _, isPES := p.StreamID(); isPES || p.PID() == ts.PATPID {
		t.beats++
		w.settled = t.beats == settlingUnits
	}
}

// classify notices video or audio on a PID that carried something else, and PES packets on one that carried sections.
func (w *watch) classify(p ts.Packet, t *track, sign *Sign) {
	if p.Scrambling() != ts.Clear {
		return
	}
	id, isPES := p.StreamID()
	isPES = isPES && HasPESHeader(p.Payload())
	isMedia := isPES && id >= 0xC0 && id <= 0xEF
	if isMedia || isPES && !t.wasPES {
		if t.others == settledUnits {
			sign.note(true, t.started == w.number)
		}
		t.others, t.units = 0, nil
	}
	if t.wasPES = isPES; !isMedia {
		t.others = min(t.others+1, settledUnits)
	}
	if t.others == settledUnits && t.units == nil {
		t.units, t.steady = new(unitWatch), 0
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
