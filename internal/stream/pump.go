// Package stream moves packets from an input to an output through a stage, and has
// the queues in which a stage keeps packets that must wait.
//
// Each thread takes a chunk through four steps: read, stage, cipher and write.
// Threads take turns at all but the cipher, so order is kept, the stage needs no
// locks, and a chunk stays in the cache of one core.
package stream

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"runtime"
	"sync/atomic"
	"time"

	"github.com/keyladder/keyladder/internal/stream/report"
	"github.com/keyladder/keyladder/ts"
)

const (
	// MaxThreads is the most threads that a pump takes.
	MaxThreads = 64
	// Past this many, reading and writing are the limit and more only cost memory.
	defaultMaxThreads = 8

	// ChunkSize is the most bytes that a stage gets at once. It fits a core's cache.
	ChunkSize = 2048 * ts.PacketSize
)

// A Batch collects the cipher's work on one chunk.
type Batch interface{ Flush() error }

// A Stage decides what becomes of each packet. Its methods are called one at a time.
type Stage[B Batch] interface {
	NewBatch() B
	// Process may overwrite packets. It appends to out, and adds their payloads there to batch.
	Process(ctx context.Context, packets []byte, out *Output, batch B) error
	// Finish appends what the stage still holds at the end of the input.
	Finish(ctx context.Context, out *Output, batch B) error
	// Report fills in the stage's part of r.
	Report(r *report.Report)
}

// A Pump runs one stream through a stage.
type Pump[B Batch] struct {
	stage   Stage[B]
	threads int
	log     *slog.Logger

	stageLock  chan struct{} // a mutex that can be given up on
	framing    ts.Framing
	packetsIn  uint64
	packetsOut atomic.Uint64
	lastReport atomic.Pointer[report.Report]
}

// New returns a pump with the given number of threads, or one for each core if it is 0.
func New[B Batch](stage Stage[B], threads int, log *slog.Logger) (*Pump[B], error) {
	if threads < 0 || threads > MaxThreads {
		return nil, fmt.Errorf("the number of threads must be between 1 and %d", MaxThreads)
	}
	if threads == 0 {
		threads = min(runtime.GOMAXPROCS(0), defaultMaxThreads)
	}
	p := &Pump[B]{stage: stage, threads: threads, log: log, stageLock: make(chan struct{}, 1)}
	p.lastReport.Store(&report.Report{})
	return p, nil
}

// turns are what a thread waits for before each ordered step.
type turns struct{ read, stage, write chan struct{} }

// Run pumps until the input ends, something fails or ctx is done. A thread that
// is blocked in a Read may outlive it, but the stage is not called again.
func (p *Pump[B]) Run(ctx context.Context, in io.Reader, out io.Writer) error {
	ctx, end := context.WithCancelCause(ctx)
	defer end(nil)
	ring := make([]turns, p.threads)
	for i := range ring {
		ring[i] = turns{make(chan struct{}, 1), make(chan struct{}, 1), make(chan struct{}, 1)}
	}
	pass(ring[0].read)
	pass(ring[0].stage)
	pass(ring[0].write)
	reader := ts.NewReader(in)
	p.stageLock <- struct{}{}
	for i := range ring {
		t := &thread[B]{Pump: p, ctx: ctx, reader: reader, writer: out, batch: p.stage.NewBatch(),
			mine: ring[i], next: ring[(i+1)%len(ring)]}
		go func() { end(t.run()) }()
	}
	<-p.stageLock

	<-ctx.Done()
	p.stageLock <- struct{}{}
	<-p.stageLock
	if err := context.Cause(ctx); !errors.Is(err, errFinished) {
		return err
	}
	return nil
}

var errFinished = errors.New("the input has ended")

func pass(turn chan<- struct{}) { turn <- struct{}{} }

// Report returns the totals so far. If the stage is stuck behind a blocked
// output it returns the last totals that it had.
func (p *Pump[B]) Report() report.Report {
	select {
	case p.stageLock <- struct{}{}:
		r := report.Report{PacketSize: p.framing.PacketSize, SyncLosses: p.framing.SyncLosses,
			PacketsIn: p.packetsIn, PacketsOut: p.packetsOut.Load()}
		p.stage.Report(&r)
		p.lastReport.Store(&r)
		<-p.stageLock
	case <-time.After(time.Second):
	}
	return *p.lastReport.Load()
}

func (p *Pump[B]) noteFraming(now ts.Framing) {
	if now.PacketSize != p.framing.PacketSize && now.PacketSize != ts.PacketSize {
		p.log.Info("the input has long packets; the output has packets of 188 bytes", "bytes", now.PacketSize)
	}
	if now.Skipped > p.framing.Skipped && now.PacketSize != 0 && (now.PacketSize != 192 || now.Skipped > 4) {
		p.log.Warn("skipped bytes that are not whole packets", "bytes", now.Skipped-p.framing.Skipped, "near_packet", p.packetsIn)
	}
	p.framing = now
}
