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
	lacksPMT bool   // some service that is chosen, or may be, has not said which PIDs are its own
	fixed    *group // the one group of the fixed-key mode
	trace    trace

	// The leaving end.
	states     []ca.State // of cfg.Systems
	emms       []*emmFeed
	catDue     time.Duration
	changes    changes
	read       uint64         // how many packets of the input readPacket has come to
	sawForeign bool           // some PID has arrived scrambled
	requests   sync.WaitGroup // for ECMs

	tally tally
	batch *batch
}

func newStage(cfg Config, selection psi.Selection) *stage {
	s := &stage{cfg: cfg, states: make([]ca.State, len(cfg.Systems))}
	s.Init(s, stream.Scrambling, selection, cfg.Log)
	s.Clock.Bitrate = cfg.Bitrate
	s.tally.askedScrambled = map[ts.PID]bool{}
	s.Rewriter.Claim(ts.CATPID)
	s.Rewriter.Variant = s.variant
	for _, pid := range cfg.PIDs {
		s.pids[pid].asked = true
	}
	return s
}

func (*stage) NewBatch() *batch { return new(batch) }

func (s *stage) Use(b *batch) { s.batch = b }

// Skim scrambles the usual packets, which are all payload and get the key of the one before.
func (s *stage) Skim(packets []byte) []byte {
	for len(packets) >= ts.PacketSize {
		p := ts.Packet(packets[:ts.PacketSize:ts.PacketSize])
		pid := &s.pids[p.PID()]
		if pid.action != scramble || pid.key != pid.group.key || pid.doubled || p.Scrambling() != ts.Clear || !stream.IsPlain(p) {
			break
		}
		var run []byte
		run, pid.continuity = stream.MarkRun(packets, pid.mark)
		pid.packets += uint64(len(run)) / ts.PacketSize
		s.batch.AddPackets(pid.key, run)
		packets = packets[len(run):]
	}
	return packets
}

func (s *stage) Scout(p ts.Packet) {
	pid := &s.pids[p.PID()]
	if pid.arrivals++; pid.arrivals == 1 {
		pid.firstSeen = s.Clock.Now()
		// What is there from the start, and no PMT names, has not been added to a chosen service.
		pid.bystander = pid.bystander || !pid.listed && pid.firstSeen < stream.JoiningTime
		s.Stale = s.Stale || pid.ours
	}
	if p.UnitStart() {
		s.scoutStart(p, pid)
	} else if !pid.hasUnits && !pid.raw && len(p.Payload()) > 0 && s.Clock.Now()-pid.firstSeen > longestPES {
		pid.raw, s.Stale = true, true
	}
}

func (s *stage) scoutStart(p ts.Packet, pid *pidState) {
	foreign := isMarked(p) && stream.StartsUnit(p) && markingOf(p) == genuine
	s.sawForeign = s.sawForeign || foreign
	// The opening's tables are right from the start if they go by each PID's first unit.
	if !s.Opened && !pid.hasUnits {
		if pid.foreign = foreign; !foreign {
			pid.content = sniff(p, pid.declared.content)
		}
		s.Stale = true
	}
	pid.raw, pid.hasUnits = false, true
}

func (s *stage) Unblock(p ts.Packet) bool {
	pid := &s.pids[p.PID()]
	if lacksEvidence := pid.era != s.Era() || isMarked(p) && pid.marks == untested; lacksEvidence {
		if !s.Horizon().Closed && !s.WaitedForTables() {
			return false
		}
		pid.gaveUp = s.Era()
		s.adoptTables() // as many as have come
		return true
	}
	if start, _ := s.nextStart(p); start != nil && pid.content == unknown {
		if s.learn(start, pid); pid.action != undecided {
			return true
		}
	}
	switch {
	case !s.TablesKnown() && s.SurveyTables():
		s.adoptTables()
	case pid.wait == fresh && s.TablesKnown():
		pid.wait, pid.handOver = waiting, pid.handOver || s.Lingers(&pid.trail)
		s.Guide.Await(p.PID())
	case s.WaitedForPMT(pid.arrivals):
		pid.wait = overdue
		s.Guide.GiveUp(p.PID())
	default:
		return false
	}
	s.Stale = true
	return true
}

func (s *stage) Finish() {
	s.settleTrace()
	s.finishECMs()
}
