package descramble

import (
	"context"
	"time"

	"github.com/keyladder/keyladder/internal/stream"
	"github.com/keyladder/keyladder/internal/stream/psi"
	"github.com/keyladder/keyladder/ts"
)

// The stage takes tables, ECMs and payloads strictly in order. When a packet
// lacks a table or a key, it and all after it wait in the hold, which is searched
// for what is lacking.
type stage struct {
	psi.Intake
	cfg   Config
	fixed *fixedKeys
	pids  [ts.NullPID + 1]pidState

	// The plan.
	stale     bool // something has changed that the plan depends on
	staleSoon bool // or only the edits of tables do
	services  []*service
	byID      map[uint16]*service
	sources   map[ts.PID]*source
	pending   []*service      // not yet known to be in or out of reach
	removed   map[uint16]bool // CA systems that no service needs any more
	unhandled map[uint16]bool // CA systems for which a card may yet turn up

	// The leaving end.
	search    search
	at        position
	epoch     uint64 // changes whenever a PID's choice of key might
	tableRead bool   // the first held packet has been through the tables already
	cardsDue  time.Duration
	outbox    stream.Outbox
	rewriter  *psi.Rewriter
	sdt, eit  psi.FreeCAPatcher

	tally tally

	// Set for the length of a call from the pump.
	out   *stream.Output
	batch *batch
}

// A position is a place in the input.
type position struct {
	time    time.Duration
	packets uint64
}

func newStage(cfg Config, selection psi.Selection) *stage {
	s := &stage{cfg: cfg, Intake: psi.Intake{Selection: selection, Log: cfg.Log}, stale: true, epoch: 1}
	s.outbox.Undoing = true
	s.rewriter = psi.NewRewriter(&s.Guide.Now, &s.outbox, s.editPMT, s.editCAT, -1)
	s.sdt.Scrambled, s.eit.Scrambled = s.freeCAMode, s.freeCAMode
	return s
}

func (s *stage) NewBatch() *batch {
	if s.cfg.Client == nil {
		return new(batch)
	}
	return &batch{chip: s.cfg.Client.NewBatch()}
}

func (s *stage) Process(_ context.Context, packets []byte, out *stream.Output, b *batch) error {
	s.out, s.batch = out, b
	for packets = s.hurry(packets); len(packets) > 0; packets = s.hurry(packets[ts.PacketSize:]) {
		if err := s.arrive(packets[:ts.PacketSize]); err != nil {
			return err
		}
	}
	return s.release()
}

// hurry descrambles the usual packets, which are all payload and have the key of
// the one before, up to the first that needs more thought. It returns the rest.
func (s *stage) hurry(packets []byte) []byte {
	if !s.Hold.Empty() {
		return packets
	}
	chip, epoch, rest := s.batch.chip, s.epoch, packets
	for ; len(rest) >= ts.PacketSize; rest = rest[ts.PacketSize:] {
		p := ts.Packet(rest[:ts.PacketSize:ts.PacketSize])
		pid := &s.pids[p.PID()]
		if pid.epoch != epoch || p.Scrambling() != pid.mark || !stream.IsPlain(p) {
			break
		}
		pid.continuity = p.Continuity()
		pid.packets++
		p.SetScrambling(ts.Clear)
		if chip != nil {
			chip.Add(pid.slot, stream.PlainPayload(p))
		} else {
			s.batch.fixed.Add(pid.fixed.key, stream.PlainPayload(p))
		}
	}
	if at := len(packets) - len(rest); at > 0 {
		s.at.packets += uint64(at / ts.PacketSize)
		s.out.Append(packets[:at])
	}
	return rest
}

func (s *stage) Finish(_ context.Context, out *stream.Output, b *batch) error {
	s.out, s.batch, s.Ended = out, b, true
	if err := s.release(); err != nil {
		return err
	}
	s.outbox.Insert(stream.TableRank, out)
	return s.outcome()
}

func (s *stage) arrive(p ts.Packet) error {
	pid, ticked := &s.pids[p.PID()], s.Clock.Observe(p)
	pid.arrivals++
	if s.Scout(p) {
		s.stale = true
	}
	if s.Opened && s.Hold.Empty() && s.leave(p, pid, s.Clock.Now()) {
		return nil
	}
	if !s.Opened && p.PID() == ts.NullPID {
		s.outbox.SawNull()
	}
	s.Hold.Push(p, s.Clock.Now())
	if s.Hold.Full() || s.Opened && ticked {
		return s.release()
	}
	return nil
}

// release lets out what need wait no more.
func (s *stage) release() error {
	for !s.Hold.Empty() {
		if !s.Opened {
			s.replanIfStale()
			if settled, err := s.Settled(); !settled || err != nil {
				return err
			}
			s.Opened, s.stale = true, true
			// What has come already may show that a fixed key is wrong, before any table is edited.
			for s.fixed != nil && s.searchHold() {
			}
		}
		first := s.Hold.First()
		p := first.Packet()
		pid := &s.pids[p.PID()]
		if s.leave(p, pid, first.At) {
			s.Hold.Pop()
		} else if !s.searchHold() && !s.giveUp(pid) {
			return nil
		}
	}
	return nil
}

// giveUp ends the wait of the first held packet if its time is over, and reports
// whether anything changed.
func (s *stage) giveUp(pid *pidState) bool {
	switch {
	case len(s.pending) > 0:
		if !s.Waited(s.cfg.KeyWait) {
			return false
		}
		for _, svc := range s.pending {
			for _, c := range svc.PMT.Components {
				s.pids[c.PID].overdue = true
			}
		}
	case !pid.waiting:
		pid.waiting = true
		s.Guide.Await(s.Hold.First().Packet().PID())
	case len(pid.sources) == 0 && s.WaitedForPMT(pid.arrivals), len(pid.sources) > 0 && s.Waited(s.cfg.KeyWait):
		pid.overdue = true
	default:
		return false
	}
	s.stale = true
	return true
}
