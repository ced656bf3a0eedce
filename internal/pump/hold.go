package pump

import (
	"iter"
	"time"

	"github.com/keyladder/keyladder/ts"
)

// MaxHeld is the most packets that a Hold keeps: about 24 MiB, or 2.4 s at 80 Mbit/s.
const MaxHeld = 128 * blockPackets

const blockPackets = 1024

// A Held packet waits with the stream time at which it came and a note of the stage's.
type Held[Note comparable] struct {
	bytes [ts.PacketSize]byte
	At    time.Duration
	Note  Note
}

// Packet returns the packet.
func (h *Held[Note]) Packet() ts.Packet { return h.bytes[:] }

// A Hold keeps packets in order while the first of them waits for a table or a
// key. Its memory grows and shrinks with it. The zero value is ready for use.
type Hold[Note comparable] struct {
	blocks       []*[blockPackets]Held[Note]
	spare        *[blockPackets]Held[Note]
	first, count int
}

// Empty reports whether no packet waits.
func (h *Hold[Note]) Empty() bool { return h.count == 0 }

// Full reports whether the first packet has to go, whatever it waits for.
func (h *Hold[Note]) Full() bool { return h.count >= MaxHeld }

// Push adds a copy of p at the end.
func (h *Hold[Note]) Push(p ts.Packet, at time.Duration, note Note) {
	if h.first+h.count == len(h.blocks)*blockPackets {
		if h.spare == nil {
			h.spare = new([blockPackets]Held[Note])
		}
		h.blocks, h.spare = append(h.blocks, h.spare), nil
	}
	*h.at(h.count) = Held[Note]{[ts.PacketSize]byte(p), at, note}
	h.count++
}

func (h *Hold[Note]) at(i int) *Held[Note] {
	i += h.first
	return &h.blocks[i/blockPackets][i%blockPackets]
}

// First returns the packet that has waited longest.
func (h *Hold[Note]) First() *Held[Note] { return h.at(0) }

// Pop removes the first packet.
func (h *Hold[Note]) Pop() {
	h.count--
	if h.first++; h.first == blockPackets {
		h.spare, h.blocks[0] = h.blocks[0], nil
		h.blocks, h.first = h.blocks[1:], 0
	}
}

// All yields the waiting packets in order.
func (h *Hold[Note]) All() iter.Seq[ts.Packet] {
	return func(yield func(ts.Packet) bool) {
		for i := 0; i < h.count && yield(h.at(i).Packet()); i++ {
		}
	}
}

// A Wait times how long the first packet of a Hold has been waiting. The zero
// value is ready for use.
type Wait struct {
	at    time.Duration
	since time.Time
}

// MaxWait is the most stream time for which a packet waits for a table.
const MaxWait = 10 * time.Second

// Over reports whether a packet that came at stream time at has waited for
// patience, both in stream time and on the wall clock. A live stream is thus not
// held up for long, while a file, which is read much faster, gets up to MaxWait.
func (w *Wait) Over(at, now, patience time.Duration) bool {
	if w.since.IsZero() || at-w.at > patience {
		w.at, w.since = at, time.Now()
	}
	return now-at > max(MaxWait, patience) || now-at > patience && time.Since(w.since) > patience
}
