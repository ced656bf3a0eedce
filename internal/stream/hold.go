package stream

import (
	"iter"
	"time"

	"github.com/keyladder/keyladder/ts"
)

// MaxHeld is the most packets that a Hold keeps: about 24 MiB, or 2.4 s at 80 Mbit/s.
const MaxHeld = 128 * blockPackets

const blockPackets = 1024

// A Held packet waits with the stream time at which it came.
type Held struct {
	bytes [ts.PacketSize]byte
	At    time.Duration
}

// Packet returns the packet.
func (h *Held) Packet() ts.Packet { return h.bytes[:] }

// A Hold keeps packets in order while the first of them waits for a table or a
// key. It takes memory as it needs it, and keeps it. The zero value is ready for use.
type Hold struct {
	blocks       []*[blockPackets]Held
	first, count int
	popped       uint64
}

// Empty reports whether no packet waits.
func (h *Hold) Empty() bool { return h.count == 0 }

// Len returns the number of waiting packets.
func (h *Hold) Len() int { return h.count }

// Full reports whether the first packet has to go, whatever it waits for.
func (h *Hold) Full() bool { return h.count >= MaxHeld }

// Push adds a copy of p at the end.
func (h *Hold) Push(p ts.Packet, at time.Duration) {
	if h.first+h.count == len(h.blocks)*blockPackets {
		h.blocks = append(h.blocks, new([blockPackets]Held))
	}
	*h.at(h.count) = Held{[ts.PacketSize]byte(p), at}
	h.count++
}

func (h *Hold) at(i int) *Held {
	i += h.first
	return &h.blocks[i/blockPackets][i%blockPackets]
}

// First returns the packet that has waited longest.
func (h *Hold) First() *Held { return h.at(0) }

// Pop removes the first packet.
func (h *Hold) Pop() {
	h.count--
	h.popped++
	if h.first++; h.first == blockPackets {
		spent := h.blocks[0]
		h.blocks[copy(h.blocks, h.blocks[1:])], h.first = spent, 0
	}
}

// All yields the waiting packets in order.
func (h *Hold) All() iter.Seq[ts.Packet] {
	return func(yield func(ts.Packet) bool) {
		var cursor Cursor
		for p := h.Next(&cursor); p != nil && yield(p); p = h.Next(&cursor) {
		}
	}
}

// A Cursor is how far a search through a Hold has got. The zero value is at the first packet.
type Cursor uint64

// Start returns the cursor of the first packet.
func (h *Hold) Start() Cursor { return Cursor(h.popped) }

// End returns the cursor of the packet that is pushed next.
func (h *Hold) End() Cursor { return Cursor(h.popped) + Cursor(h.count) }

// Left reports whether the packet at the cursor has left.
func (h *Hold) Left(cursor Cursor) bool { return uint64(cursor) < h.popped }

// Time returns when the packet that Next has just returned for the cursor arrived.
func (h *Hold) Time(cursor Cursor) time.Duration { return h.at(int(uint64(cursor) - 1 - h.popped)).At }

// Next returns the waiting packet at the cursor and moves past it, or returns nil.
func (h *Hold) Next(cursor *Cursor) ts.Packet {
	at := max(uint64(*cursor), h.popped)
	if at-h.popped >= uint64(h.count) {
		return nil
	}
	*cursor = Cursor(at + 1)
	return h.at(int(at - h.popped)).Packet()
}
