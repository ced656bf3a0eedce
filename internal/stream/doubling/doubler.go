package doubling

import (
	"slices"
	"time"

	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/internal/cipher/payload"
	"github.com/keyladder/keyladder/internal/stream"
	"github.com/keyladder/keyladder/ts"
)

const (
	// runPackets is a turn of the continuity counter, so a whole run leaves no gap in the main PID's.
	runPackets = 16
	longestRun = 200 * time.Millisecond
	// A run follows a key picture, if that is not too soon, or else any picture.
	shortestGap, longestGap = 400 * time.Millisecond, time.Second
)

// A runState is where the main PID stands.
type runState uint8

const (
	betweenRuns runState = iota
	armed                // the next packet that can start a run does
	inRun
)

// A Doubler is the scrambler's half, for one layout.
type Doubler struct {
	Layout
	engine     *stream.Engine
	tracer     ca.Tracer
	streamType uint8
	warned     bool

	round *round // nil before the first

	state    runState
	hadRun   bool
	runBegan time.Duration
	next     uint8  // the continuity counter that is due on the copies
	second   []byte // the run so far, in the clear until it ends
	batch    payload.Batch
}

// NewDoubler returns one for a component of the given type.
func NewDoubler(engine *stream.Engine, tracer ca.Tracer, layout Layout, streamType uint8) *Doubler {
	return &Doubler{Layout: layout, engine: engine, tracer: tracer, streamType: streamType}
}

// Watching reports whether Take must see the main PID's plain packets too.
func (d *Doubler) Watching() bool { return d.state != betweenRuns }

// Take is given the main PID's packets, in the clear. It reports whether it has let
// p out as part of a run, and has added it to the batch.
func (d *Doubler) Take(p ts.Packet, batch *payload.Batch) (taken bool) {
	fits := stream.IsPlain(p) && (p.Continuity() == d.next || !d.hadRun)
	switch {
	case d.state == inRun && !fits:
		d.endRun()
	case d.state == betweenRuns && p.UnitStart() && d.isTimeForRun(p):
		d.state = armed
	case d.state == armed && fits && d.mayBeginRun():
		d.state, d.hadRun, d.runBegan, d.round.state = inRun, true, d.engine.Now, used
	}
	if d.state != inRun {
		return false
	}
	d.next, d.second = (p.Continuity()+1)&0x0F, append(d.second, p...)
	p = d.engine.Out.Append(p)
	p.SetPID(d.Copies[0])
	p.SetScrambling(d.round.mark())
	if batch.Add(d.round.keys[0], stream.PlainPayload(p)); len(d.second) == runPackets*ts.PacketSize {
		d.endRun()
	}
	return true
}

func (d *Doubler) isTimeForRun(start ts.Packet) bool {
	gap := d.engine.Now - d.runBegan
	return gap >= longestGap || (gap >= shortestGap || !d.hadRun) && startsKeyPicture(start, d.streamType)
}

// mayBeginRun lets no runs overlap, so that a counter names a packet of copy 1.
func (d *Doubler) mayBeginRun() bool {
	return d.round != nil && d.round.state >= aired && !d.engine.Outbox.Waiting(d.Copies[1])
}

// endRun sends copy 1. The ECMs follow it, for a decoder that a break has put in doubt.
func (d *Doubler) endRun() {
	for p := range slices.Chunk(d.second, ts.PacketSize) {
		ts.Packet(p).SetScrambling(d.round.mark())
		d.batch.Add(d.round.keys[1], stream.PlainPayload(p))
	}
	d.batch.Scramble()
	outbox := &d.engine.Outbox
	outbox.SetContinuity(d.Copies[1], stream.ContinuityBefore(d.second))
	outbox.Queue(stream.ECMRank, d.Copies[1], d.second, d.engine.Out)
	d.state, d.second = betweenRuns, d.second[:0]
	d.sendECMs()
}

// Settle lets out at once all that the runs so far need. It comes ahead of
// anything that a descrambler does not search past: a break, a new table, the end.
func (d *Doubler) Settle() {
	if d.state == inRun {
		d.endRun()
	}
	d.state = betweenRuns // a break is told ahead of its sign, and no run may begin in between
	if outbox := &d.engine.Outbox; outbox.Waiting(d.Copies[1]) || outbox.Waiting(d.Keys) {
		outbox.Insert(stream.ECMRank, d.engine.Out)
	}
}
