package stream

import (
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
)

// A trackClock is what the watch knows of the PCRs of one PID.
type trackClock struct {
	ticks      uint64
	habit, ran time.Duration
	stamp      uint32
	jumps      uint32 // as the watch had seen by its last PCR
	// The last PCR that the engine has taken, and when that was in the time of breaks.
	followed   uint64
	followedAt time.Duration
}

func (w *watch) time(ticks uint64, flagged bool, t *track, sign *Sign) {
	c := t.clock
	if c == nil {
		t.clock = &trackClock{ticks: ticks, stamp: w.number, jumps: w.jumps}
		if w.settled {
			sign.note(true, false)
		}
		return
	}
	step := pcrStep(c.ticks, ticks)
	isLong := step > max(longStep, 2*c.habit)
	firstSinceLoss := sign.Missing > 0 || c.stamp != w.number
	isUnsteady := isLong || step < -longStep || firstSinceLoss && step > 2*c.habit+maxTick/2
	switch again := c.stamp == w.number; {
	case flagged, step < -clockCut, step > max(clockCut, 2*c.habit):
		sign.note(true, again)
	case step < 0, c.habit > 0 && isUnsteady:
		sign.note(false, again)
	default:
		c.ran, w.ranIn, w.lastRun = c.ran+step, w.number, c
		w.settled = w.settled || c.ran > settlingTime
	}
	sign.leapt, sign.unsteady = sign.found && isLong, sign.found && isUnsteady
	// The habit rises fast and falls slowly. One jump does not make it, nor do losses.
	if c.jumps == w.jumps {
		c.habit = max(min(step, 4*max(c.habit, longStep)), c.habit-c.habit/16)
	}
	c.ticks, c.stamp, c.jumps = ticks, w.number, w.jumps
}

func pcrStep(from, to uint64) time.Duration {
	forward := (to + ts.PCRCycle*3/2 - from%ts.PCRCycle) % ts.PCRCycle
	return time.Duration(int64(forward)-ts.PCRCycle/2) * time.Microsecond / (ts.PCRRate / 1_000_000)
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

// tick takes a step of the stream's clock.
func (b *breaks) tick(step time.Duration) {
	if step > longStep {
		step = maxTick / 2
	}
	b.advance(&b.tickedAt, step)
}

// followPCR takes any packet. After a switch, the stream's clock is slow to go over to the new source's PCRs.
func (b *breaks) followPCR(p ts.Packet) {
	ticks, hasPCR := p.PCR()
	if c := b.watch.tracks[p.PID()].clock; hasPCR && c != nil {
		step := pcrStep(c.followed, ticks)
		if c.followed = ticks; step < 0 || step > longStep {
			step = 0
		}
		b.advance(&c.followedAt, step)
	}
}

// advance takes a step of one clock, whose last step was at a time that it updates.
func (b *breaks) advance(last *time.Duration, step time.Duration) {
	b.time = max(b.time, *last+min(step, maxTick))
	*last = b.time
}
