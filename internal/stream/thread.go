package stream

import (
	"context"
	"errors"
	"io"

	"github.com/keyladder/keyladder/ts"
)

// Waking another thread costs more than a chunk of this size does, so the thread
// that read one also reads the next. A live stream that it keeps up with needs no other.
const smallChunk = 256 * ts.PacketSize

// A thread takes chunks from input to output, in turn with the others.
type thread[B Batch] struct {
	*Pump[B]
	ctx        context.Context
	reader     *ts.Reader
	ends       *ends
	batch      B
	out        Output
	mine, next turns
	writing    bool  // it has the turn to write
	err        error // of the cipher or the output
}

func (t *thread[B]) run() error {
	input := make([]byte, ChunkSize)
	t.out = Output{input: input, copies: make([]byte, 0, len(input)), overflow: t.flush}
	for t.await(t.mine.read) {
		packets, readErr := t.reader.ReadPackets(input)
		framing := t.reader.Framing()
		next := t.next
		if len(packets) <= smallChunk {
			next = t.mine
		}
		if readErr == nil {
			pass(next.read)
		}
		if !t.await(t.mine.stage) {
			break
		}
		err := t.process(packets, framing, readErr)
		if err == nil {
			pass(next.stage)
		}
		if t.flush(); t.err != nil {
			return t.err
		}
		if err != nil {
			return err
		}
		t.writing = false
		pass(next.write)
	}
	return nil
}

func (t *thread[B]) await(turn <-chan struct{}) bool {
	select {
	case <-turn:
		return true
	case <-t.ctx.Done():
		return false
	}
}

// process runs the stage on a chunk, or finishes it if the input has ended.
func (t *thread[B]) process(packets []byte, framing ts.Framing, readErr error) error {
	select {
	case t.stageLock <- struct{}{}:
	case <-t.ctx.Done():
		return t.ctx.Err()
	}
	defer func() { <-t.stageLock }()
	if err := t.ctx.Err(); err != nil {
		return err
	}
	t.engine.Ctx, t.engine.Out = t.ctx, &t.out
	t.stage.Use(t.batch)
	t.noteFraming(framing)
	t.packetsIn += uint64(len(packets) / ts.PacketSize)
	if readErr == nil {
		return t.engine.process(packets)
	}
	if t.packetsIn == 0 {
		return readErr
	}
	err := t.engine.finish()
	switch {
	case !errors.Is(readErr, io.EOF):
		return readErr
	case err != nil:
		return err
	}
	return errFinished
}

// flush runs the cipher and writes the output. After any failure nothing more is
// written, since a payload might still be clear.
func (t *thread[B]) flush() {
	defer t.out.reset()
	if err := t.batch.Flush(); t.err == nil {
		t.err = err
	}
	if !t.writing {
		t.writing = t.await(t.mine.write)
	}
	if t.err == nil {
		t.err = t.ctx.Err()
	}
	if t.err == nil {
		t.batch.Review(&t.out)
		t.err = t.out.writeTo(t.ends)
	}
}
