package stream

import (
	"slices"

	"github.com/keyladder/keyladder/ts"
)

const (
	packetsPerDatagram = 7
	// minRepeat is the least that a counter seems to lack when a datagram comes twice.
	minRepeat = 16 - packetsPerDatagram
	// maxLateness is by how many packets a late datagram may follow the hole that it left.
	maxLateness = 2 * packetsPerDatagram
)

// A hole is the counters that a PID last left out.
type hole struct{ first, size uint8 }

// noteJump takes a packet whose counter has jumped, and tells its sign whether it may be late or repeated.
func (t *track) noteJump(p ts.Packet, sign *Sign) {
	sign.fillsHole = (p.Continuity()-t.hole.first)&0x0F < t.hole.size
	t.hole, t.repeat = hole{t.next, uint8(sign.Missing)}, nil
	if sign.Missing >= minRepeat {
		t.repeat = &repeat{counter: (t.next - 1) & 0x0F, tail: t.tail}
	}
	sign.repeat = t.repeat
}

// hasJustJumped reports whether the counter of pid has shown a break within the last two datagrams.
func (e *Engine) hasJustJumped(pid ts.PID) bool {
	return slices.ContainsFunc([]*streamBreak{e.breaks.newest, e.breaks.older}, func(b *streamBreak) bool {
		return b != nil && e.Index(e.Hold.End())-b.index <= maxLateness && slices.Contains(b.jumped, pid)
	})
}

// A repeat is a counter that has gone back. If it comes to the same packet again,
// nothing is missing, and the source has not changed.
type repeat struct {
	counter uint8  // of the last packet before it went back
	tail    uint32 // and that packet's
	of      *streamBreak
	missing int // as put down to that break
}

// follow takes the PID's next packet, and reports whether the question is settled.
func (r *repeat) follow(p ts.Packet, tail uint32) (settled bool) {
	if settled = p.Continuity() == r.counter; settled && tail == r.tail && r.of != nil {
		r.of.missing -= r.missing
	}
	return settled
}
