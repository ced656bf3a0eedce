package ca

import (
	"context"
	"time"

	"github.com/keyladder/keyladder/klad"
)

// A Period is one crypto-period of one scrambling group. The low bit of Number
// is its parity.
type Period struct {
	Number    uint32
	Algorithm klad.Algorithm
	Seed      klad.Seed
	Senders   []klad.SenderKey // sorted, without repeats; empty if no system uses the ladder
}

// ControlWord returns K.
func (p Period) ControlWord() []byte { return klad.ControlWord(p.Algorithm, p.Seed, p.Senders) }

// A System is one CA system that protects the stream: our own head-end, or an
// ECMG. None of its methods may block.
type System interface {
	Name() string
	SystemID() uint16
	// State is polled at every step of stream time.
	State() State
	// OpenECMs starts the ECMs of one scrambling group.
	OpenECMs(services []uint16) ECMStream
}

// State is what a System asks of the scrambler at present.
type State struct {
	// Senders go into h for the periods drawn from now on. A conventional system has none.
	Senders []klad.SenderKey
	// Revision changes when a system that answers in line wants its ECMs made anew.
	Revision uint64
	// Emergencies changes when the seeds given out so far must go out of use at once.
	Emergencies uint64
	// Traced is the service that a [Tracer] wants sent in variants, or 0.
	Traced uint16
	Timing Timing
}

// Timing says when a System's ECMs are made and played, in the terms of ETSI TS 103 197.
type Timing struct {
	DelayStart time.Duration // from the start of a period to its first ECM
	DelayStop  time.Duration // from its end to the last; the next ECM ends it sooner
	// These stand in for the two delays where a group begins or ceases to be scrambled,
	TransitionStart, TransitionStop StandIn
	// and these around a change of access criteria.
	CriteriaStart, CriteriaStop StandIn

	Repeat    time.Duration // 0 leaves it to the scrambler
	MinPeriod time.Duration
	// With a MaxCompute of 0 an ECM is asked for in line, just as it goes on air.
	// Otherwise it is asked for a period ahead, in a goroutine, and again after an error.
	MaxCompute time.Duration
	Lead       int // lead_CW
	PerMessage int // CW_per_msg
}

// Primers is how many ECMs come before a group's first, since that holds only later keys.
func (t Timing) Primers() int { return max(t.Lead-t.PerMessage+1, 0) }

// A StandIn is a delay that a System may state for a special occasion.
type StandIn struct {
	Stated bool
	Delay  time.Duration
}

// Or returns the delay if it is stated, and otherwise the usual one.
func (s StandIn) Or(usual time.Duration) time.Duration {
	if s.Stated {
		return s.Delay
	}
	return usual
}

// An ECMRequest asks for the ECM of period Number.
type ECMRequest struct {
	Number   uint32
	Duration time.Duration
	Periods  []Period // from Number+Lead-PerMessage+1 to Number+Lead
	Toggle   bool     // the low bit of the table_id, for a system that leaves it to the scrambler
}

// An ECMStream makes the ECMs of one scrambling group. Its calls of ECM never overlap.
type ECMStream interface {
	// ECM returns whole packets, whose PID and continuity counters the scrambler
	// sets. While it fails, the crypto-period is stretched. Not every ECM goes on
	// air, so making one changes nothing.
	ECM(ctx context.Context, req ECMRequest) (packets []byte, err error)
	// Close must not block. A call of ECM whose context has ended may still be running.
	Close()
}

// An AirWatcher is an [ECMStream] whose EMMs depend on which of its ECMs is on air.
type AirWatcher interface {
	// OnAir says that the ECM made for req now takes the place of the one before.
	// Only a system that answers in line is told.
	OnAir(req ECMRequest)
}

// A CriteriaWatcher is an [ECMStream] whose access criteria may change.
type CriteriaWatcher interface {
	// HasNewCriteria reports whether the ECM just made is the first since a change.
	HasNewCriteria() bool
}

// Identified is an [EMMSource] with an id that outlasts a restart, and tells it
// from others with the same CA_system_id.
type Identified interface {
	StreamID() uint64
}

// An EMMSource feeds one EMM PID with whole packets. None of its methods may block.
type EMMSource interface {
	SystemID() uint16
	// Bitrate, in bit/s of stream time, is the pace at which Next is drawn on.
	Bitrate() int
	// Opening returns the packets for the start of the output. It is called
	// once, after the first ECMs were made.
	Opening(maxPackets int) []byte
	// Next returns about one section, or nil if nothing is due at stream time
	// now. It is on air within 1.5 s.
	Next(now time.Duration) []byte
}
