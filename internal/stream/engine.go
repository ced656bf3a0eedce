// Package stream is the engine of both pipelines. It moves packets from an input
// to an output, keeps the time, follows the tables, holds the packets that must
// wait, and puts a pipeline's own packets into the stream. A pipeline only adds
// its [Rules].
package stream

import (
	"context"
	"log/slog"
	"time"

	"github.com/keyladder/keyladder/internal/stream/psi"
	"github.com/keyladder/keyladder/internal/stream/report"
	"github.com/keyladder/keyladder/ts"
)

// An Engine has two ends. Packets arrive, and are scouted for the time and for
// tables. Once the rules know what to do with them, which is nearly always at
// once, they leave. In between they wait in the hold, in order.
type Engine struct {
	Selection psi.Selection
	Log       *slog.Logger

	// The arriving end.
	Clock ts.Clock
	Guide Guide
	Hold  Hold
	Ended bool // no more packets will arrive
	wait  wait

	breaks breaks
	survey survey

	// The plan.
	Stale   bool          // something has changed that it depends on
	planDue time.Duration // when a trail ends; 0 for never
	Missing []string      // chosen services that the stream lacks

	// The leaving end.
	Opened   bool               // packets have begun to leave
	Prelude  func() (over bool) // if set, the input waits while it lets out packets of its own
	Now      time.Duration      // when the packet that leaves arrived
	Step     time.Duration      // by which Now last moved
	Left     uint64             // packets of the input so far
	Outbox   Outbox
	Rewriter *Rewriter
	sdt, eit psi.FreeCAPatcher

	Ledger  report.Ledger
	Dropped uint64 // packets of content that were left out

	// Set for the length of a call from the pump.
	Ctx context.Context
	Out *Output

	rules     Rules
	direction Direction
}

// Init readies an engine, which a pipeline embeds so that a packet's way is short.
func (e *Engine) Init(rules Rules, direction Direction, selection psi.Selection, log *slog.Logger) {
	e.rules, e.direction, e.Selection, e.Log, e.Stale = rules, direction, selection, log, true
	e.breaks.init()
	e.Outbox.undoing = direction == Descrambling
	e.Rewriter = NewRewriter(&e.Guide.Now, &e.Outbox, rules.EditPMT, rules.EditCAT, direction)
	e.sdt.Scrambled, e.eit.Scrambled = rules.FreeCAMode, rules.FreeCAMode
}

// process takes a chunk of the input. It may overwrite the packets.
func (e *Engine) process(packets []byte) error {
	moreAtHand := len(packets) > ChunkSize-2*ts.PacketSize
	// The watch runs ahead of the packets that are taken, as far as the next sign.
	taken := 0
	for watched := 0; watched < len(packets); watched += ts.PacketSize {
		quiet, sign := e.breaks.watch.scan(packets[watched:])
		if watched += quiet; !sign.found {
			break
		}
		signed := ts.Packet(packets[watched:][:ts.PacketSize])
		at := watched - e.reach(packets[taken:watched], sign)
		sign.reach = (watched - at) / ts.PacketSize
		if err := e.take(packets[taken:at]); err != nil {
			return err
		}
		e.noteBreak(sign)
		e.breaks.watch.stamp(signed)
		taken = at
	}
	if err := e.take(packets[taken:]); err != nil {
		return err
	}
	if !e.Opened && e.seeksNulls(moreAtHand) {
		return nil
	}
	return e.release()
}

func (e *Engine) take(packets []byte) error {
	for packets = e.skim(packets); len(packets) > 0; packets = e.skim(packets[ts.PacketSize:]) {
		if err := e.arrive(packets[:ts.PacketSize]); err != nil {
			return err
		}
	}
	return nil
}

func (e *Engine) skim(packets []byte) []byte {
	clockCountsPackets := e.Clock.Bitrate > 0
	if !e.Hold.Empty() || clockCountsPackets {
		return packets
	}
	rest := e.rules.Skim(packets)
	if size := len(packets) - len(rest); size > 0 {
		e.Left += uint64(size / ts.PacketSize)
		e.Out.Append(packets[:size])
	}
	return rest
}

// seeksNulls reports whether a scrambler should read on before it opens, to see
// whether the stream has null packets. It does so only while that costs no time.
func (e *Engine) seeksNulls(moreAtHand bool) bool {
	if e.direction != Scrambling {
		return false
	}
	if e.Clock.Now() >= nullMemory {
		e.Outbox.expectNoNull()
		return false
	}
	return moreAtHand && !e.Outbox.HadNull() && e.Hold.Len() < MaxHeld/4
}

func (e *Engine) arrive(p ts.Packet) error {
	before := e.Clock.Now()
	ticked := e.Clock.Observe(p)
	if ticked {
		e.breaks.tick(e.Clock.Now() - before)
	}
	e.breaks.followPCR(p)
	e.scout(p)
	if e.Opened && e.Hold.Empty() && e.leave(p, e.Clock.Now()) {
		return nil
	}
	e.Hold.Push(p, e.Clock.Now())
	// The opening waits for the end of a chunk, to see what it can for free.
	if news := ticked || e.Stale; e.Opened && news || e.Hold.Full() {
		return e.release()
	}
	return nil
}

func (e *Engine) scout(p ts.Packet) {
	if p.Damaged() {
		return
	}
	// Guide.Now finds out by itself about a table that leaves at once, but for the SDT.
	if e.Guide.scout(p, &e.Hold, e.Opened && e.breaks.holdsNotice()) {
		e.Stale = e.Stale || !e.Hold.Empty() || p.PID() == ts.SDTPID
		e.breaks.noteNewTable(p.PID())
	}
	if !e.Opened {
		if e.Hold.Empty() {
			e.Guide.Now.Push(p)
		}
		if p.PID() == ts.NullPID {
			e.Outbox.sawNull()
		}
	}
	e.rules.Scout(p)
}

// leave lets out p, which arrived at stream time at, or reports that it must wait.
func (e *Engine) leave(p ts.Packet, at time.Duration) bool {
	if at != e.Now {
		e.planIfStale()
		e.Now, e.Step = at, at-e.Now
		e.Outbox.advance(at, e.Left)
		e.Stale = e.planDue > 0 && at >= e.planDue
		e.rules.Advance()
	}
	e.planIfStale()
	e.Guide.Now.Overhear(p)
	if !e.rules.Leave(p) {
		return false
	}
	e.Left++
	return true
}

func (e *Engine) planIfStale() {
	if e.Stale {
		e.rules.Plan()
	}
}

// release opens the output if it is time, and lets out what need wait no more.
func (e *Engine) release() error {
	for !e.Hold.Empty() {
		if !e.Opened {
			e.planIfStale()
			if settled, err := e.settled(); !settled || err != nil {
				return err
			}
			if err := e.rules.Open(); err != nil {
				return err
			}
		}
		if !e.preludeOver() {
			break
		}
		first := e.Hold.First()
		if e.leave(first.Packet(), first.At) {
			e.Hold.Pop()
			e.passSigns()
		} else if !e.rules.Unblock(first.Packet()) {
			break
		}
	}
	if e.Hold.Empty() {
		e.wait = wait{}
	}
	return nil
}

// finish lets out all that is held at the end of the input.
func (e *Engine) finish() error {
	e.Ended = true
	e.Outbox.expectNoNull()
	if err := e.release(); err != nil {
		return err
	}
	e.Outbox.Insert(TableRank, e.Out)
	e.rules.Finish()
	return nil
}

// PatchSI lets out p, a packet of the SDT or the EIT, with free_CA_mode set.
func (e *Engine) PatchSI(p ts.Packet) {
	if p.PID() == ts.SDTPID {
		e.Guide.Now.Push(p)
		e.sdt.Patch(e.Out.Append(p))
	} else {
		e.eit.Patch(e.Out.Append(p))
	}
}
