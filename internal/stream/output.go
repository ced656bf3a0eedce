package stream

import (
	"io"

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
	if at := cap(o.input) - cap(p); at < 0 || &o.input[at] != &p[0] {
		if len(o.copies) == cap(o.copies) {
			o.overflow()
		}
		o.copies = append(o.copies, p...)
		p = o.copies[len(o.copies)-ts.PacketSize:]
	}
	o.size += len(p)
	if n := len(o.pieces); n > 0 {
		if last := o.pieces[n-1]; len(last) < cap(last) && &last[:len(last)+1][len(last)] == &p[0] {
			o.pieces[n-1] = last[:len(last)+len(p)]
			return p
		}
	}
	o.pieces = append(o.pieces, p)
	return p
}

// Substitute adds a copy of p in the place of old, which it overwrites.
func (o *Output) Substitute(old, p ts.Packet) ts.Packet {
	copy(old, p)
	return o.Append(old)
}

func (o *Output) writeTo(w io.Writer) (written int, err error) {
	pieces := o.pieces
	if len(pieces) > 1 && o.size < len(pieces)*cheapWrite {
		o.joined = o.joined[:0]
		for _, piece := range pieces {
			o.joined = append(o.joined, piece...)
		}
		pieces = append(pieces[:0], o.joined)
	}
	for _, piece := range pieces {
		n, err := w.Write(piece)
		if written += n; err != nil {
			return written, err
		}
	}
	return written, nil
}

func (o *Output) reset() { o.copies, o.pieces, o.size = o.copies[:0], o.pieces[:0], 0 }
