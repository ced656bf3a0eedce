package rtp

import (
	"log/slog"
	"time"

	"github.com/keyladder/keyladder/internal/transport/playout"
)

const (
	// A datagram that comes early waits for those before it, within both limits.
	reorderWindow = 256
	reorderWait   = 100 * time.Millisecond

	// Each numbering starts so far beyond the last that no position of the one can pass for the other's.
	numberingStep = 1 << 20
)

// A Receiver puts payloads in order, and drops repeats. One that is in order is not delayed.
type Receiver struct {
	log     *slog.Logger
	deliver func(playout.Piece)

	started bool
	sender  sender
	next    int64
	event   playout.Event // what the next piece follows

	slots    []slot // by position
	window   int64  // how far ahead of next a datagram may wait
	waiting  int
	earliest time.Time // when the first that waits arrived

	mending *Mending // nil unless something can rebuild datagrams
}

type slot struct {
	position int64
	data     []byte
	sum      uint32
	arrived  time.Time
}

// NewReceiver returns a Receiver that gives deliver each payload in its turn.
func NewReceiver(log *slog.Logger, deliver func(playout.Piece)) *Receiver {
	return &Receiver{log: log, deliver: deliver, slots: make([]slot, reorderWindow), window: reorderWindow}
}

// Add takes a packet that has just arrived.
func (r *Receiver) Add(p Packet, now time.Time) {
	if p.isRTCP() {
		return
	}
	sum := sumOf(p.Payload)
	if !r.started || !r.sender.owns(p, sum, now) {
		r.restart(p, now)
	}
	r.accept(p, sum, now)
}

func (r *Receiver) restart(p Packet, now time.Time) {
	r.Flush()
	if r.started {
		r.log.Warn("the RTP sender has changed or started again", "ssrc", p.Source)
		r.event.Broke = true
	}
	r.started = true
	r.next = (r.next/numberingStep+2)*numberingStep + int64(p.Sequence)
	r.sender.start(p, r.next, now)
	if r.mending != nil {
		r.mending.joining = true
	}
}

func (r *Receiver) accept(p Packet, sum uint32, arrived time.Time) {
	position := r.sender.positionOf(p.Sequence)
	if position < r.next {
		r.mending.keepForStart(position, p.Payload, sum, arrived)
		return
	}
	if r.holds(position) {
		return
	}
	r.sender.note(p, position, sum, arrived)
	for r.waiting > 0 && position-r.next >= r.window {
		r.skipGap()
	}
	if position-r.next >= r.window {
		r.lose(position - r.next)
	}
	if position == r.next && r.waiting == 0 && r.mending == nil {
		r.pass(p.Payload, sum, arrived)
		return
	}
	if r.waiting == 0 {
		r.earliest = arrived
	} else if position == r.next {
		arrived = r.earliest // it was due before those that wait
	}
	r.store(position, p.Payload, sum, arrived)
	r.waiting++
	if position == r.next && !r.mending.isJoining() {
		r.release()
	}
}

func (r *Receiver) slotOf(position int64) *slot { return &r.slots[position&int64(len(r.slots)-1)] }

func (r *Receiver) holds(position int64) bool { return r.slotOf(position).position == position }

func (r *Receiver) store(position int64, payload []byte, sum uint32, arrived time.Time) {
	s := r.slotOf(position)
	*s = slot{position, append(s.data[:0], payload...), sum, arrived}
}

func (r *Receiver) pass(payload []byte, sum uint32, arrived time.Time) {
	label := playout.Label{Numbered: true, Sequence: uint16(r.next), Source: r.sender.source, Sum: sum}
	r.deliver(playout.Piece{Data: payload, Arrived: arrived, Event: r.event, Label: label})
	r.next, r.event = r.next+1, playout.Event{}
}

// release passes on the waiting payloads whose turn has come.
func (r *Receiver) release() {
	for ; r.waiting > 0 && r.holds(r.next); r.waiting-- {
		s := r.slotOf(r.next)
		r.pass(s.data, s.sum, s.arrived)
	}
	if r.waiting > 0 {
		r.earliest = r.slotOf(r.next + r.gap()).arrived
	}
}

// gap counts the datagrams missing before the first that waits. One must be waiting.
func (r *Receiver) gap() (n int64) {
	for !r.holds(r.next + n) {
		n++
	}
	return n
}

func (r *Receiver) skipGap() {
	if r.mending.isJoining() {
		r.mending.settleStart()
	} else {
		r.lose(r.gap())
	}
	r.release()
}

func (r *Receiver) lose(datagrams int64) {
	r.next += datagrams
	r.event.Missed += int(datagrams)
}

// Deadline returns when Expire will give up a gap, or zero if there is none.
func (r *Receiver) Deadline() time.Time {
	switch {
	case r.waiting == 0:
		return time.Time{}
	case r.mending.mayYetMend():
		return r.mending.deadline()
	}
	return r.earliest.Add(reorderWait)
}

// Expire gives up the gaps that have been waited for long enough.
func (r *Receiver) Expire(now time.Time) {
	for r.waiting > 0 && !now.Before(r.Deadline()) {
		r.skipGap()
	}
}

// Flush gives up every gap.
func (r *Receiver) Flush() {
	for r.waiting > 0 {
		r.skipGap()
	}
}

// Hold returns about the longest that a datagram is kept back.
func (r *Receiver) Hold() time.Duration {
	if r.mending != nil {
		return maxMendingPause
	}
	return reorderWait
}
