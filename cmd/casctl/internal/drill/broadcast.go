package drill

import (
	"bytes"
	"context"
	"errors"
	"iter"
	"slices"

	"github.com/keyladder/keyladder/ts"
)

// A broadcast is a scrambled stream, and the judge of what is made of it.
type broadcast struct {
	scrambled []byte
	hidden    map[ts.PID]bool
	content   []byte // the clear payloads of the hidden PIDs
}

func air(ctx context.Context, f fleet, clear []byte) (*broadcast, error) {
	var scrambled bytes.Buffer
	if err := f.broadcast(ctx, &scrambled, bytes.NewReader(clear)); err != nil {
		return nil, err
	}
	b := &broadcast{scrambled: scrambled.Bytes(), hidden: map[ts.PID]bool{}}
	for p := range packets(b.scrambled) {
		if p.Scrambling() != ts.Clear {
			b.hidden[p.PID()] = true
		}
	}
	if b.content = b.contentOf(clear); bytes.Equal(b.content, b.contentOf(b.scrambled)) {
		return nil, errors.New("the stream has no clear video or audio to scramble")
	}
	return b, nil
}

func (b *broadcast) contentOf(stream []byte) (content []byte) {
	for p := range packets(stream) {
		if b.hidden[p.PID()] {
			content = append(content, p.Payload()...)
		}
	}
	return content
}

func packets(stream []byte) iter.Seq[ts.Packet] {
	return func(yield func(ts.Packet) bool) {
		reader, buffer := ts.NewReader(bytes.NewReader(stream)), make([]byte, 256*ts.PacketSize)
		for {
			chunk, err := reader.ReadPackets(buffer)
			if err != nil {
				return
			}
			for p := range slices.Chunk(chunk, ts.PacketSize) {
				if !yield(p) {
					return
				}
			}
		}
	}
}

// playsFor and playsOn judge the output alone, so the error of a refused or wrong key adds nothing.
func (b *broadcast) playsFor(ctx context.Context, f fleet, viewer int) bool {
	var out bytes.Buffer
	_ = f.watch(ctx, viewer, &out, bytes.NewReader(b.scrambled))
	return bytes.Equal(b.contentOf(out.Bytes()), b.content)
}

func (b *broadcast) playsOn(ctx context.Context, p *player) bool {
	var out bytes.Buffer
	_ = p.descramble(ctx, &out, bytes.NewReader(b.scrambled))
	return bytes.Equal(b.contentOf(out.Bytes()), b.content)
}
