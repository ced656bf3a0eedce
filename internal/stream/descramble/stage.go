package descramble

import (
	"time"

	"github.com/keyladder/keyladder/internal/stream"
	"github.com/keyladder/keyladder/internal/stream/doubling"
	"github.com/keyladder/keyladder/internal/stream/psi"
	"github.com/keyladder/keyladder/ts"
)

// The stage holds the descrambler's rules. It takes tables, ECMs and payloads
// strictly in order. When a packet lacks a table or a key, the hold is searched
// for what is lacking.
type stage struct {
	stream.Engine
	cfg   Config
	fixed *fixedKeys
	pids  [ts.NullPID + 1]pidState

	watchesCopies bool

	// The plan.
	staleSoon bool // only the edits of tables are out of date
	services  []*service
	byID      map[uint16]*service
	sources   map[ts.PID]*source
	retired   []*source
	mergers   []*doubling.Merger
	trailing  []*pidState     // no PMT names them any more, and they keep their sources
	pending   []*service      // not yet known to be in or out of reach
	removed   map[uint16]bool // CA systems that no service needs any more
	unhandled map[uint16]bool // CA systems for which a card may yet turn up

	// The leaving end.
	search          search
	epoch           uint64     // changes whenever a PID's choice of key might
	chains          uint64     // sequences of keys so far
	keysLoaded      uint64     // changes whenever the chip gets a key, or trials must be made anew
	toldIn          stream.Era // the era of the last break that the client has heard of
	placedIn        stream.Era // and of the last sign that told just where its break was
	askedIn         stream.Era // and of the last that may have begun another
	lastDescrambled ts.PID
	lastUnbroken    ts.PID // what that was at the last break's first sign
	trials          chipTrials
	audit           audit
	tableRead       bool   // the first held packet has been through the tables already
	advancedAt      uint64 // the last packet that moved the clock
	wayBackDue      time.Duration
	cardsDue        time.Duration

	tally tally
	batch *batch
}

// A position is a place in the input.
type position struct {
	time    time.Duration
	packets uint64
	era     stream.Era
}

func (s *stage) position() position { return position{s.Now, s.Left, s.Era()} }

func newStage(cfg Config, selection psi.Selection) *stage {
	s := &stage{cfg: cfg, epoch: 1, askedIn: 1}
	s.audit.wrong = map[ts.PID]bool{}
	if cfg.Client != nil {
		s.trials.batch = cfg.Client.NewBatch()
	}
	s.Init(s, stream.Descrambling, selection, cfg.Log)
	return s
}

func (s *stage) NewBatch() *batch {
	if s.cfg.Client == nil {
		return &batch{audit: &s.audit}
	}
	return &batch{audit: &s.audit, chip: s.cfg.Client.NewBatch()}
}

func (s *stage) Use(b *batch) {
	s.batch = b
	if s.audit.alarm.Swap(false) {
		s.Suspect()
	}
	if s.audit.news.Load() {
		s.SettleTotals()
	}
}

// Skim descrambles the usual packets, which are all payload and have the key of the one before.
func (s *stage) Skim(packets []byte) []byte {
	for len(packets) >= ts.PacketSize {
		p := ts.Packet(packets[:ts.PacketSize:ts.PacketSize])
		pid := &s.pids[p.PID()]
		if pid.epoch != s.epoch || p.Scrambling() != pid.mark || !stream.IsPlain(p) {
			break
		}
		var run []byte
		run, pid.continuity = stream.MarkRun(packets, ts.Clear)
		pid.packets += uint64(len(run)) / ts.PacketSize
		s.batch.addPackets(pid, run)
		s.lastDescrambled, packets = p.PID(), packets[len(run):]
	}
	return packets
}

func (s *stage) Scout(p ts.Packet) {
	s.pids[p.PID()].arrivals++
	if p.PID() == ts.PATPID || len(s.Guide.Ahead().News()) > 0 {
		s.watchCopies()
	}
}

func (s *stage) Open() error {
	s.Opened, s.Stale = true, true
	// What has come already may show that a fixed key is wrong, before any table is edited.
	for s.fixed != nil && s.searchHold() {
	}
	return nil
}

func (*stage) Finish() {}

func (s *stage) Unblock(p ts.Packet) bool { return s.searchHold() || s.giveUp(&s.pids[p.PID()]) }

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
	case pid.role == doubled && !s.Hold.First().Packet().UnitStart():
		return s.giveUpDoubled(pid.merger)
	case pid.era != s.Era() && pid.standing != keysMisfit:
		return s.awaitEvidence(pid)
	case !pid.waiting && len(pid.sources) == 0:
		pid.waiting = true
		s.Guide.Await(s.Hold.First().Packet().PID())
	case len(pid.sources) == 0 && s.WaitedForPMT(pid.arrivals), len(pid.sources) > 0 && s.Waited(s.cfg.KeyWait):
		pid.overdue = true
	default:
		return false
	}
	s.Stale = true
	return true
}
