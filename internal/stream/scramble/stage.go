package scramble

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/internal/stream"
	"github.com/keyladder/keyladder/internal/stream/psi"
	"github.com/keyladder/keyladder/ts"
)

// longestPES is more than the 700 ms within which video and audio must start a PES packet.
const longestPES = 950 * time.Millisecond

// The stage has two ends. Packets arrive, and are scouted for tables and for what
// they carry. Once it is known what to do with them, which is nearly always at
// once, they leave. In between they wait in the hold.
type stage struct {
	psi.Intake
	cfg  Config
	pids [ts.NullPID + 1]pidState

	// The plan.
	stale    bool // something has changed that the plan depends on
	services []*service
	byID     map[uint16]*service
	groups   []*group
	nextPID  ts.PID // PIDs are taken in turn, so that no decoder mistakes a new group for an old one
	fixed    *group // the one group of the fixed-key mode

	// The leaving end.
	now        time.Duration
	step       time.Duration // by which now last advanced
	left       uint64        // packets of the input so far
	outbox     stream.Outbox
	rewriter   *psi.Rewriter
	sdt, eit   psi.FreeCAPatcher
	states     []ca.State // of cfg.Systems
	emms       []*emmFeed
	catDue     time.Duration
	resendCAT  bool
	mustResend bool           // the CAT or some service's PMT
	closing    sync.WaitGroup // ECM streams

	tally tally

	// Set for the length of a call from the pump.
	ctx   context.Context
	out   *stream.Output
	batch *batch
}

func newStage(cfg Config, selection psi.Selection) *stage {
	s := &stage{cfg: cfg, Intake: psi.Intake{Selection: selection, Log: cfg.Log}, stale: true, nextPID: firstOwnPID, states: make([]ca.State, len(cfg.Systems))}
	s.Clock.Bitrate = cfg.Bitrate
	s.tally.askedScrambled = map[ts.PID]bool{}
	s.rewriter = psi.NewRewriter(&s.Guide.Now, &s.outbox, s.editPMT, s.editCAT, +1)
	s.rewriter.Claim(ts.CATPID)
	s.sdt.Scrambled, s.eit.Scrambled = s.freeCAMode, s.freeCAMode
	for _, pid := range cfg.PIDs {
		s.pids[pid].asked = true
	}
	return s
}

func (*stage) NewBatch() *batch { return new(batch) }

func (s *stage) Process(ctx context.Context, packets []byte, out *stream.Output, b *batch) error {
	s.ctx, s.out, s.batch = ctx, out, b
	moreAtHand := len(packets) > stream.ChunkSize-2*ts.PacketSize
	for packets = s.hurry(packets); len(packets) > 0; packets = s.hurry(packets[ts.PacketSize:]) {
		if err := s.arrive(packets[:ts.PacketSize]); err != nil {
			return err
		}
	}
	// The opening waits for the end of a chunk, to see what it can for free. While
	// more input is at hand it also waits to see whether there are null packets.
	if !s.Opened && moreAtHand && !s.outbox.HadNull() && s.Clock.Now() < stream.NullMemory && s.Hold.Len() < stream.MaxHeld/4 {
		return nil
	}
	if !s.Opened && s.Clock.Now() >= stream.NullMemory {
		s.outbox.ExpectNoNull()
	}
	return s.release()
}

// hurry scrambles the usual packets, which are all payload and get the key of
// the one before, up to the first that needs more thought. It returns the rest.
func (s *stage) hurry(packets []byte) []byte {
	if !s.Hold.Empty() || s.Clock.Bitrate > 0 { // only then does the clock count plain packets
		return packets
	}
	b, rest := s.batch, packets
	for ; len(rest) >= ts.PacketSize; rest = rest[ts.PacketSize:] {
		p := ts.Packet(rest[:ts.PacketSize:ts.PacketSize])
		pid := &s.pids[p.PID()]
		if pid.action != scramble || pid.key != pid.group.key || p.Scrambling() != ts.Clear || !stream.IsPlain(p) {
			break
		}
		pid.continuity = p.Continuity()
		pid.packets++
		p.SetScrambling(pid.mark)
		b.Add(pid.key, stream.PlainPayload(p))
	}
	if at := len(packets) - len(rest); at > 0 {
		s.left += uint64(at / ts.PacketSize)
		s.out.Append(packets[:at])
	}
	return rest
}

func (s *stage) Finish(ctx context.Context, out *stream.Output, b *batch) error {
	s.ctx, s.out, s.batch, s.Ended = ctx, out, b, true
	s.outbox.ExpectNoNull()
	if err := s.release(); err != nil {
		return err
	}
	s.outbox.Insert(stream.TableRank, out)
	for _, g := range s.groups {
		if g.number == 0 && slices.ContainsFunc(g.feeds, func(f *ecmFeed) bool { return !f.sent }) {
			s.runGroup(g) // a service that has only just begun needs its ECM too
			s.outbox.Insert(stream.ECMRank, out)
		}
	}
	return s.outcome()
}

func (s *stage) arrive(p ts.Packet) error {
	pid, ticked := &s.pids[p.PID()], s.Clock.Observe(p)
	s.scout(p, pid)
	if s.Opened && s.Hold.Empty() {
		if s.replanIfStale(); !pid.waits(p) {
			s.leave(p, pid, s.Clock.Now())
			return nil
		}
	}
	s.Hold.Push(p, s.Clock.Now())
	if s.Hold.Full() || s.Opened && (ticked || s.stale) {
		return s.release()
	}
	return nil
}

// scout learns from an arriving packet, and marks the plan stale if that matters.
func (s *stage) scout(p ts.Packet, pid *pidState) {
	if p.Damaged() {
		return
	}
	if s.Scout(p) {
		s.stale = true
	}
	if !s.Opened && p.PID() == ts.NullPID {
		s.outbox.SawNull()
	}
	if pid.arrivals++; pid.arrivals == 1 {
		pid.firstSeen = s.Clock.Now()
		s.stale = s.stale || pid.ours
	}
	if p.Scrambling() >= ts.EvenKey && !pid.foreign && (pid.action != scramble || !s.Opened) {
		pid.foreign, s.stale = true, true
	}
	if pid.content.learn(p) {
		s.stale = true
	}
	if p.UnitStart() {
		pid.raw, pid.hasUnits = false, true
	} else if !pid.hasUnits && !pid.raw && len(p.Payload()) > 0 && s.Clock.Now()-pid.firstSeen > longestPES {
		pid.raw, s.stale = true, true
	}
}

// release opens the output if it is time, and lets out what need wait no more.
func (s *stage) release() error {
	for !s.Hold.Empty() {
		s.replanIfStale()
		if !s.Opened {
			if settled, err := s.Settled(); !settled || err != nil {
				return err
			}
			if err := s.open(); err != nil {
				return err
			}
		}
		first := s.Hold.First()
		p := first.Packet()
		switch pid := &s.pids[p.PID()]; {
		case !pid.waits(p):
			s.leave(p, pid, first.At)
			s.Hold.Pop()
		case !pid.waiting:
			pid.waiting, s.stale = true, true
			s.Guide.Await(p.PID())
			for later := range s.Hold.All() {
				if later.PID() == p.PID() && !later.Damaged() && pid.content.learn(later) {
					break
				}
			}
		case s.WaitedForPMT(pid.arrivals):
			pid.overdue, s.stale = true, true
		default:
			return nil
		}
	}
	return nil
}
