package stream

import (
	"context"
	"errors"
	"fmt"
	"io"
	"runtime"
	"sync"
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
type Batch interface {
	// Flush runs the cipher, at the same time as other batches do.
	Flush() error
	// Review may look at the result, and change it. Batches are reviewed in order.
	Review(out *Output)
}

// A Stage is a pipeline's rules, with the batches that they add payloads to.
type Stage[B Batch] interface {
	// NewBatch is called once for each thread.
	NewBatch() B
	// Use names the batch for the packets that leave from now on.
	Use(batch B)
}

// A Pump runs one stream through an engine.
//
// Each thread takes a chunk through four steps: read, stage, cipher and write.
// Threads take turns at all but the cipher, so order is kept, the stage needs no
// locks, and a chunk stays in the cache of one core.
type Pump[B Batch] struct {
	engine  *Engine
	stage   Stage[B]
	threads int

	stageLock  chan struct{} // a mutex that can be given up on
	framing    ts.Framing
	packetsIn  uint64
	bytesOut   atomic.Uint64
	lastReport atomic.Pointer[report.Report]
}

// NewPump returns a pump with the given number of threads, or one for each core if it is 0.
func NewPump[B Batch](engine *Engine, stage Stage[B], threads int) (*Pump[B], error) {
	if threads < 0 || threads > MaxThreads {
		return nil, fmt.Errorf("the number of threads must be between 1 and %d", MaxThreads)
	}
	if threads == 0 {
		threads = min(runtime.GOMAXPROCS(0), defaultMaxThreads)
	}
	p := &Pump[B]{engine: engine, stage: stage, threads: threads, stageLock: make(chan struct{}, 1)}
	p.lastReport.Store(&report.Report{})
	return p, nil
}

// turns are what a thread waits for before each ordered step.
type turns struct{ read, stage, write chan struct{} }

// Run pumps until the input ends, something fails or ctx is done. It then
// interrupts a blocked Read or Write by its deadline, or by closing an end of an
// [io.Pipe]. Any other blocked call outlives it, and nothing follows that call.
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
	ends := &ends{src: in, dst: out, written: &p.bytesOut}
	reader := ts.NewReader(ends)
	var threads sync.WaitGroup
	p.stageLock <- struct{}{}
	for i := range ring {
		t := &thread[B]{Pump: p, ctx: ctx, reader: reader, ends: ends, batch: p.stage.NewBatch(),
			mine: ring[i], next: ring[(i+1)%len(ring)]}
		ends.working.RLock()
		threads.Go(func() {
			defer ends.working.RUnlock()
			end(t.run())
		})
	}
	<-p.stageLock

	<-ctx.Done()
	threadsEnded := make(chan struct{})
	go func() {
		threads.Wait()
		close(threadsEnded)
	}()
	ends.close(threadsEnded)
	if err := context.Cause(ctx); !errors.Is(err, errFinished) {
		return err
	}
	p.stageLock <- struct{}{}
	defer func() { <-p.stageLock }()
	p.engine.rules.SettleTotals()
	return p.engine.rules.Outcome()
}

var errFinished = errors.New("the input has ended")

func pass(turn chan<- struct{}) { turn <- struct{}{} }

// Report returns the totals so far. If the stage is stuck behind a blocked
// output it returns the last totals that it had.
func (p *Pump[B]) Report() report.Report {
	select {
	case p.stageLock <- struct{}{}:
		r := report.Report{PacketSize: p.framing.PacketSize, SyncLosses: p.framing.SyncLosses,
			PacketsIn: p.packetsIn, PacketsOut: p.bytesOut.Load() / ts.PacketSize}
		p.engine.report(&r)
		p.lastReport.Store(&r)
		<-p.stageLock
	case <-time.After(time.Second):
	}
	return *p.lastReport.Load()
}

func (p *Pump[B]) noteFraming(now ts.Framing) {
	if now.PacketSize != p.framing.PacketSize && now.PacketSize != ts.PacketSize {
		p.engine.Log.Info("the input has long packets; the output has packets of 188 bytes", "bytes", now.PacketSize)
	}
	onlyFirstPrefix := now.PacketSize == 192 && now.Skipped <= 4
	if now.Skipped > p.framing.Skipped && now.PacketSize != 0 && !onlyFirstPrefix {
		p.engine.Log.Warn("skipped bytes that are not whole packets", "bytes", now.Skipped-p.framing.Skipped, "near_packet", p.packetsIn)
	}
	if now.Breaks > p.framing.Breaks && p.packetsIn > 0 {
		p.engine.noteBreak(Sign{PID: ts.NullPID, Exact: true, cut: true, again: true})
	}
	p.framing = now
}
