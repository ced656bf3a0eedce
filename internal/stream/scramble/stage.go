package scramble

import (
	"sync"
	"time"

	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/internal/stream"
	"github.com/keyladder/keyladder/internal/stream/psi"
	"github.com/keyladder/keyladder/ts"
)

// longestPES is more than the 700 ms within which video and audio must start a PES packet.
const longestPES = 950 * time.Millisecond

// The stage holds the scrambler's rules.
type stage struct {
	stream.Engine
	cfg  Config
	pids [ts.NullPID + 1]pidState

	// The plan.
	services []*service
	byID     map[uint16]*service
	groups   []*group
	nextPID  ts.PID // PIDs are taken in turn, so that no decoder mistakes a new group for an old one
	fixed    *group // the one group of the fixed-key mode

	// The leaving end.
	states     []ca.State // of cfg.Systems
	emms       []*emmFeed
	catDue     time.Duration
	resendCAT  bool
	mustResend bool           // the CAT or some service's PMT
	requests   sync.WaitGroup // for ECMs

	tally tally
	batch *batch
}

func newStage(cfg Config, selection psi.Selection) *stage {
	s := &stage{cfg: cfg, nextPID: firstOwnPID, states: make([]ca.State, len(cfg.Systems))}
	s.Init(s, stream.Scrambling, selection, cfg.Log)
	s.Clock.Bitrate = cfg.Bitrate
	s.tally.askedScrambled = map[ts.PID]bool{}
	s.Rewriter.Claim(ts.CATPID)
	for _, pid := range cfg.PIDs {
		s.pids[pid].asked = true
	}
	return s
}

func (*stage) NewBatch() *batch { return new(batch) }

func (s *stage) Use(b *batch) { s.batch = b }

// Skim scrambles the usual packets, which are all payload and get the key of the one before.
func (s *stage) Skim(packets []byte) []byte {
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
	return rest
}

func (s *stage) Scout(p ts.Packet) {
	pid := &s.pids[p.PID()]
	if pid.arrivals++; pid.arrivals == 1 {
		pid.firstSeen = s.Clock.Now()
		s.Stale = s.Stale || pid.ours
	}
	if p.Scrambling() >= ts.EvenKey && !pid.foreign && (pid.action != scramble || !s.Opened) {
		pid.foreign, s.Stale = true, true
	}
	if pid.content.learn(p) {
		s.Stale = true
	}
	if p.UnitStart() {
		pid.raw, pid.hasUnits = false, true
	} else if !pid.hasUnits && !pid.raw && len(p.Payload()) > 0 && s.Clock.Now()-pid.firstSeen > longestPES {
		pid.raw, s.Stale = true, true
	}
}

func (s *stage) Unblock(p ts.Packet) bool {
	switch pid := &s.pids[p.PID()]; {
	case !pid.waiting:
		pid.waiting = true
		s.Guide.Await(p.PID())
		for later := range s.Hold.All() {
			if later.PID() == p.PID() && !later.Damaged() && pid.content.learn(later) {
				break
			}
		}
	case s.WaitedForPMT(pid.arrivals):
		pid.overdue = true
	default:
		return false
	}
	s.Stale = true
	return true
}

func (s *stage) Finish() { s.finishECMs() }
