package inspect

import (
	"encoding/binary"
	"math"
	"time"

	"github.com/keyladder/keyladder/ts"
)

// Limits from ETSI TR 101 290.
const (
	tableInterval   = 500 * time.Millisecond
	componentGap    = 5 * time.Second
	pcrInterval     = ts.PCRRate / 10
	pcrTolerance    = 500e-9 * ts.PCRRate
	pcrJump         = ts.PCRRate // a longer step is a new time base, not a late PCR
	lastReservedPID = 0x001F
	atscPID         = 0x1FFB
)

// pidState is what is known about one PID.
type pidState struct {
	id ts.PID
	Traffic
	sections ts.Assembler
	lane     *lane

	// What the tables say. Use, ecm and emm outlast the table that set them.
	use        string
	references int
	pmts       int          // references as a PMT PID
	media      int          // references as video or audio
	guards     []*ecmStream // once for each service that lists this component
	ecm        *ecmStream
	emm        *EMMStream
	tracing    *tracing
	standsFor  *pidState // whose packets it has taken, with their counters

	seen         time.Duration // the last packet, or when it came to be expected
	unreferenced time.Duration // since when no table has named it
	reported     bool          // as unreferenced

	continuity  uint8
	fingerprint uint64
	repeated    bool
	pcr         pcrState
	keys        keyState
}

type pcrState struct {
	ticks, packet uint64 // of the last PCR; packet counts from 1
	step, span    uint64 // ticks and packets from the PCR before it; 0 after a break
	inaccurate    occurrences
}

func (in *inspector) pid(id ts.PID) *pidState {
	if in.byPID[id] == nil {
		in.byPID[id] = &pidState{id: id, use: fixedUses[id], lane: in.timeline.lane(id), unreferenced: in.now}
		in.pids = append(in.pids, in.byPID[id])
	}
	return in.byPID[id]
}

func (s *pidState) carriesSections() bool {
	return s.pmts > 0 || s.ecm != nil || s.emm != nil || s.tracing != nil || s.id <= tdtPID && s.media == 0
}

func (in *inspector) checkContinuity(s *pidState, p ts.Packet) {
	// The last bytes tell a duplicate from the packet that follows fifteen lost ones.
	fingerprint := binary.LittleEndian.Uint64(p[ts.PacketSize-8:])
	want := s.continuity
	if p.HasPayload() {
		duplicate := p.Continuity() == s.continuity && fingerprint == s.fingerprint && !s.repeated
		if !duplicate {
			want = (want + 1) & 0x0F
		}
		s.repeated, s.fingerprint = duplicate, fingerprint
	}
	if p.Continuity() != want && s.Packets > 1 && !p.Discontinuity() {
		in.raise(continuityError, onPID(s.id), "counter %d came in place of %d; packets were lost, repeated or reordered", p.Continuity(), want)
	}
	s.continuity = p.Continuity()
}

func (in *inspector) checkPCR(s *pidState, p ts.Packet) {
	ticks, ok := p.PCR()
	if !ok {
		return
	}
	last := s.pcr
	step, span := (ticks+2*ts.PCRCycle-last.ticks)%ts.PCRCycle, in.packets-last.packet
	s.pcr.ticks, s.pcr.packet, s.pcr.step, s.pcr.span = ticks, in.packets, 0, 0
	switch {
	case last.packet == 0 || p.Discontinuity():
		return
	case step > ts.PCRCycle/2:
		in.raise(pcrDiscontinuity, onPID(s.id), "the PCR went back by %v without discontinuity_indicator", pcrTime(ts.PCRCycle-step))
		return
	case step > pcrJump:
		in.raise(pcrDiscontinuity, onPID(s.id), "the PCR jumped by %v without discontinuity_indicator", pcrTime(step))
		return
	case step > pcrInterval:
		in.raise(pcrRepetition, onPID(s.id), "PCRs came %v apart; the limit is 100 ms", pcrTime(step))
	}
	s.pcr.step, s.pcr.span = step, span
	if last.span > 0 {
		// At a constant bitrate two PCRs foretell the third, within the tolerance of all three.
		ratio := float64(span) / float64(last.span)
		if math.Abs(float64(step)-ratio*float64(last.step)) > 2*pcrTolerance*(1+ratio) {
			s.pcr.inaccurate.add(in.now)
		}
	}
}

func pcrTime(ticks uint64) Seconds { return Seconds(ticks * 1000 / (ts.PCRRate / 1_000_000)) }

func (in *inspector) checkReferences(s *pidState) {
	in.checkPresence(s)
	s.seen = in.now
	if s.references > 0 || s.reported || s.id <= lastReservedPID || s.id == atscPID || !in.pat.seen() {
		return
	}
	if _, late := in.overdue(s.unreferenced, tableInterval); late {
		s.reported = true
		in.raise(unreferencedPID, onPID(s.id), "no PMT or CAT names this PID")
	}
}

// checkPresence spares subtitles and data, which may rightly pause for long.
func (in *inspector) checkPresence(s *pidState) {
	if gap, late := in.overdue(s.seen, componentGap); late && s.media > 0 {
		in.raise(pidError, onPID(s.id), "a PMT lists this component, but no packet came for %v", gap)
	}
}

// refer records that a table names a PID.
func (in *inspector) refer(id ts.PID, use string) *pidState {
	s := in.pid(id)
	s.references++
	s.reported = false
	if use != "" && id != ts.NullPID {
		s.use = use
	}
	return s
}

// release undoes one refer.
func (in *inspector) release(id ts.PID) *pidState {
	s := in.byPID[id]
	s.references--
	s.unreferenced = in.now
	return s
}
