package stream

import (
	"io"
	"iter"
	"slices"

	"github.com/keyladder/keyladder/ts"
)

// Pieces of at least this size, on average, are worth a write of their own.
const cheapWrite = 16 << 10

// An Output takes the packets that a stage lets out. Packets of the input stay
// where they were read, so a chunk is a list of pieces: runs of the input, and
// runs of copies.
type Output struct {
	input    []byte
	copies   []byte
	pieces   [][]byte
	size     int
	joined   []byte
	overflow func() // makes room by writing all that is there
}

// Append adds whole packets of the input, or one other packet. What it returns
// may be changed, and its payload be given to the batch, until the next call.
func (o *Output) Append(p ts.Packet) ts.Packet {
	if !o.isInput(p) {
		if len(o.copies) == cap(o.copies) {
			o.overflow()
		}
		o.copies = append(o.copies, p...)
		p = o.copies[len(o.copies)-ts.PacketSize:]
	}
	o.size += len(p)
	if last := len(o.pieces) - 1; last >= 0 && adjoins(o.pieces[last], p) {
		o.pieces[last] = o.pieces[last][:len(o.pieces[last])+len(p)]
	} else {
		o.pieces = append(o.pieces, p)
	}
	return p
}

// isInput reports whether p lies in the input's buffer. A slice of it reaches to
// the same end, so its capacity tells where it would start.
func (o *Output) isInput(p []byte) bool {
	at := cap(o.input) - cap(p)
	return at >= 0 && &o.input[at] == &p[0]
}

// adjoins reports whether next starts in memory just where piece ends, so that
// the two can be written as one.
func adjoins(piece, next []byte) bool {
	beyond := piece[len(piece):cap(piece)]
	return len(beyond) > 0 && &beyond[0] == &next[0]
}

// Substitute adds a copy of p in the place of old, which it overwrites.
func (o *Output) Substitute(old, p ts.Packet) ts.Packet {
	copy(old, p)
	return o.Append(old)
}

func (o *Output) writeTo(w io.Writer) error {
	pieces := o.pieces
	if len(pieces) > 1 && o.size < len(pieces)*cheapWrite {
		o.joined = o.joined[:0]
		for _, piece := range pieces {
			o.joined = append(o.joined, piece...)
		}
		pieces = append(pieces[:0], o.joined)
	}
	for _, piece := range pieces {
		if _, err := w.Write(piece); err != nil {
			return err
		}
	}
	return nil
}

func (o *Output) reset() { o.copies, o.pieces, o.size = o.copies[:0], o.pieces[:0], 0 }

// Packets yields the packets that have been appended, in order.
func (o *Output) Packets() iter.Seq[ts.Packet] {
	return func(yield func(ts.Packet) bool) {
		for _, piece := range o.pieces {
			for p := range slices.Chunk(piece, ts.PacketSize) {
				if !yield(p) {
					return
				}
			}
		}
	}
}

// Len returns the number of packets that have been appended.
func (o *Output) Len() int { return o.size / ts.PacketSize }
