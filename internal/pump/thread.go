package pump

import (
	"context"
	"errors"
	"io"

	"github.com/keyladder/keyladder/ts"
)

// An Output takes the packets that a stage lets out.
type Output struct {
	buffer []byte
	flush  func()
}

// Append copies p to the output. The copy may be changed, and its payload be
// given to the batch, until the next call.
func (o *Output) Append(p ts.Packet) ts.Packet {
	if len(o.buffer) == cap(o.buffer) {
		o.flush()
	}
	start := len(o.buffer)
	o.buffer = o.buffer[:start+ts.PacketSize]
	appended := o.buffer[start:]
	copy(appended, p)
	return appended
}

// A thread takes every nth chunk from input to output.
type thread[B Batch] struct {
	*Pump[B]
	ctx        context.Context
	reader     *ts.Reader
	writer     io.Writer
	batch      B
	out        Output
	mine, next turns
	writing    bool  // it has the turn to write
	err        error // of the cipher or the output
}

func (t *thread[B]) run() error {
	// A chunk is read a little short, so that inserted packets seldom cost a second batch.
	input := make([]byte, (chunkPackets-chunkPackets/64)*ts.PacketSize)
	t.out = Output{buffer: make([]byte, 0, chunkPackets*ts.PacketSize), flush: t.flush}
	for t.await(t.mine.read) {
		packets, readErr := t.reader.ReadPackets(input)
		framing := t.reader.Framing()
		if readErr == nil {
			pass(t.next.read)
		}
		if !t.await(t.mine.stage) {
			break
		}
		err := t.process(packets, framing, readErr)
		if err == nil {
			pass(t.next.stage)
		}
		if t.flush(); t.err != nil {
			return t.err
		}
		if err != nil {
			return err
		}
		t.writing = false
		pass(t.next.write)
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
	t.stageLock <- struct{}{}
	defer func() { <-t.stageLock }()
	if err := t.ctx.Err(); err != nil {
		return err
	}
	t.noteFraming(framing)
	t.packetsIn += uint64(len(packets) / ts.PacketSize)
	if readErr == nil {
		return t.stage.Process(t.ctx, packets, &t.out, t.batch)
	}
	if t.packetsIn == 0 {
		return readErr
	}
	err := t.stage.Finish(t.ctx, &t.out, t.batch)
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
	packets := t.out.buffer
	t.out.buffer = packets[:0]
	if err := t.batch.Flush(); t.err == nil {
		t.err = err
	}
	if t.writing = t.writing || t.await(t.mine.write); !t.writing && t.err == nil {
		t.err = t.ctx.Err()
	}
	if t.err == nil && len(packets) > 0 {
		var n int
		n, t.err = t.writer.Write(packets)
		t.packetsOut.Add(uint64(n / ts.PacketSize))
	}
}
