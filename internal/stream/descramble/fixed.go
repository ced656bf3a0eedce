package descramble

import (
	"bytes"
	"cmp"
	"slices"
	"time"

	"github.com/keyladder/keyladder/internal/cipher/payload"
	"github.com/keyladder/keyladder/internal/stream/psi"
	"github.com/keyladder/keyladder/klad"
	"github.com/keyladder/keyladder/ts"
)

const (
	trialSize     = 16 // bytes that every algorithm needs to give the first four
	trialInterval = time.Second
	// A key that has fitted survives this many failures in a row, which damage can cause.
	forgivenTrials = 2
)

// fixedKeys holds the user's control word, for each algorithm that takes its length.
type fixedKeys struct {
	keys      map[klad.Algorithm]*payload.Key
	fallback  klad.Algorithm // where the PMT names none
	misfitted bool           // on some PID
	trials    payload.Batch
	sample    [trialSize]byte
}

func newFixedKeys(cw []byte, asked klad.Algorithm) (*fixedKeys, error) {
	f := &fixedKeys{keys: map[klad.Algorithm]*payload.Key{}, fallback: asked}
	for _, algorithm := range []klad.Algorithm{klad.CSA, klad.CSA48, klad.CISSA, klad.IDSA} {
		if key, err := payload.NewKey(algorithm, cw); err == nil {
			f.keys[algorithm], f.fallback = key, cmp.Or(f.fallback, algorithm)
		}
	}
	_, err := payload.NewKey(cmp.Or(f.fallback, klad.CSA), cw)
	return f, err
}

var startCode = []byte{0, 0, 1}

// try descrambles a copy of the start of p's payload.
func (f *fixedKeys) try(key *payload.Key, p ts.Packet) []byte {
	copy(f.sample[:], p.Payload())
	f.trials.Add(key, f.sample[:])
	f.trials.Descramble()
	return f.sample[:]
}

type verdict uint8

const (
	untried verdict = iota
	fits
	misfits
)

// fixedState is what a PID has shown of the fixed key.
type fixedState struct {
	algorithm      klad.Algorithm
	key            *payload.Key // nil if the control word has the wrong length for the algorithm
	verdict        verdict
	anyContent     bool // it need not be PES, so a failed trial proves nothing
	failures       int
	needsChecksums bool // it would fit as csa48
	trialDue       time.Duration
}

// planFixedKey picks the algorithm for a PID. The PMT decides unless the user does.
func (s *stage) planFixedKey(pid *pidState, loops ...ts.Descriptors) {
	var signalled klad.Algorithm
	for _, loop := range loops {
		signalled = cmp.Or(signalled, psi.SignalledAlgorithm(loop))
	}
	asked := s.cfg.Algorithm
	algorithm := cmp.Or(asked, signalled, s.fixed.fallback)
	if algorithm == pid.fixed.algorithm {
		return
	}
	if signalled != 0 && algorithm != signalled && (asked != klad.CSA48 || signalled != klad.CSA) {
		s.Log.Warn("the PMT names another algorithm than was asked for", "asked", asked, "stream", signalled)
	}
	if pid.fixed = (fixedState{algorithm: algorithm, key: s.fixed.keys[algorithm]}); pid.fixed.key == nil {
		pid.fixed.verdict = misfits
	}
}

// carriesPES reports whether the PMT leaves no doubt that a component is made of PES packets.
func carriesPES(c ts.Component) bool {
	switch c.Type {
	case 0x01, 0x02, 0x03, 0x04, 0x0F, 0x10, 0x11, 0x81, 0x87:
		return true
	case 0x06:
		return len(c.Descriptors) > 0
	}
	return c.Type >= 0x1B && c.Type <= 0x36
}

// tryFixedKey descrambles the start of a PES packet on the side, to see whether its
// start code appears. It reports whether that changed the verdict.
func (s *stage) tryFixedKey(p ts.Packet, pid *pidState) bool {
	state := &pid.fixed
	if state.key == nil || !p.UnitStart() || p.Damaged() || p.Scrambling() < ts.EvenKey || len(p.Payload()) < trialSize {
		return false
	}
	before := state.verdict
	switch sample := s.fixed.try(state.key, p); {
	case bytes.HasPrefix(sample, startCode):
		state.verdict, state.failures, state.trialDue = fits, 0, s.Now+trialInterval
	case sample[0] == 0 && sample[2]&0x30 == 0x30 && before != misfits: // the pointer and header of a section
		state.verdict, state.failures = fits, 0
	case state.anyContent:
		state.trialDue = s.Now + trialInterval
	case before == fits && state.failures < forgivenTrials:
		state.failures++
	default:
		state.verdict, s.fixed.misfitted = misfits, true
		state.needsChecksums = state.algorithm == klad.CSA && bytes.HasPrefix(s.fixed.try(s.fixed.keys[klad.CSA48], p), startCode)
	}
	s.Stale = s.Stale || state.verdict != before
	return state.verdict != before
}

func (s *stage) chooseFixedKey(p ts.Packet, pid *pidState) choice {
	if pid.fixed.verdict != fits && !pid.fixed.anyContent || s.Now >= pid.fixed.trialDue {
		s.tryFixedKey(p, pid)
	}
	// A PID that is slow to start a PES packet goes by its service, or in the end by the stream.
	trusted := pid.fixed.verdict == untried && (s.hasVerdict(pid.service, fits) || pid.overdue && !s.fixed.misfitted)
	if pid.fixed.verdict != fits && !trusted {
		pid.epoch = 0
		return noKey
	}
	pid.epoch = s.epoch
	return useKey
}

func (s *stage) hasVerdict(svc *service, v verdict) bool {
	return svc != nil && slices.ContainsFunc(svc.PMT.Components, func(c ts.Component) bool { return s.pids[c.PID].fixed.verdict == v })
}
