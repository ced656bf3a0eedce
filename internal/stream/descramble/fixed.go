package descramble

import (
	"cmp"
	"slices"
	"time"

	"github.com/keyladder/keyladder/internal/cipher/payload"
	"github.com/keyladder/keyladder/internal/stream"
	"github.com/keyladder/keyladder/internal/stream/psi"
	"github.com/keyladder/keyladder/klad"
	"github.com/keyladder/keyladder/ts"
)

// trialInterval spares a PID whose content no trial can judge.
const trialInterval = time.Second

// fixedKeys holds the user's control word, for each algorithm that takes its length.
type fixedKeys struct {
	keys              map[klad.Algorithm]*payload.Key
	fallback          klad.Algorithm // where the PMT names none
	fitted, misfitted bool           // on some PID
	heldIn            stream.Era     // the last in which it was shown to hold
	trials            payload.Batch
	sample            [trialSize]byte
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
	case 0x01, 0x02, 0x03, 0x04, 0x0F, 0x10, 0x11, 0x12, 0x81, 0x87:
		return true
	case 0x06:
		return len(c.Descriptors) > 0 && !psi.CarriesStream(c)
	}
	return c.Type >= 0x1B && c.Type <= 0x36
}

// tryFixedKey descrambles the start of a PES packet on the side, to see whether its
// start code appears. It reports whether that changed the verdict.
func (s *stage) tryFixedKey(p ts.Packet, pid *pidState) bool {
	state := &pid.fixed
	if state.key == nil || !stream.StartsUnit(p) || p.Scrambling() < ts.EvenKey {
		return false
	}
	before := state.verdict
	switch sample := s.fixed.try(state.key, p); {
	case startsWell(sample), startsSection(sample) && before != misfits:
		state.verdict, s.fixed.fitted = fits, true
	case pid.anyContent:
		state.trialDue = s.Now + trialInterval
	default:
		state.verdict, s.fixed.misfitted, pid.challenged = misfits, true, true
		state.needsChecksums = state.algorithm == klad.CSA && startsWell(s.fixed.try(s.fixed.keys[klad.CSA48], p))
	}
	s.Stale = s.Stale || state.verdict != before
	return state.verdict != before
}

// fixedKeyHolds reports whether, after a break, the PID's verdict is known to hold or has been renewed.
func (s *stage) fixedKeyHolds(p ts.Packet, pid *pidState) bool {
	start, _ := s.NextStart(p, p.PID())
	fitsNow := s.opensNextStart(p, p.PID())
	switch {
	case fitsNow && pid.fixed.verdict == fits:
		return true
	case !fitsNow && (start == nil || pid.anyContent):
		if s.trySiblings(p, pid) || !s.hasPES(pid.service) && pid.anyContent {
			return true
		}
		return pid.gaveUp >= s.BrokeIn() && (s.fixed.heldIn >= s.BrokeIn() || s.tryAnyPID(p))
	case !fitsNow && s.lacksTables(pid) && pid.gaveUp < s.BrokeIn():
		return false // they may name another algorithm
	}
	s.tryFixedKey(start, pid)
	return true
}

// tryAnyPID reports whether the fixed key opens the next start of any component.
func (s *stage) tryAnyPID(p ts.Packet) bool {
	return slices.ContainsFunc(s.services, func(svc *service) bool {
		return slices.ContainsFunc(svc.PMT.Components, func(c ts.Component) bool { return s.opensNextStart(p, c.PID) })
	})
}

func (s *stage) hasPES(svc *service) bool {
	return svc != nil && slices.ContainsFunc(svc.PMT.Components, carriesPES)
}

// fixedChain numbers the one sequence of keys that a fixed key makes.
const fixedChain = 1

func (s *stage) chooseFixedKey(p ts.Packet, pid *pidState) (_ choice, chain uint64) {
	if pid.fixed.verdict != fits && s.Now >= pid.fixed.trialDue {
		s.tryFixedKey(p, pid)
	}
	if pid.fixed.verdict != fits && !s.trustsFixedKey(pid) {
		pid.epoch = 0
		return noKey, 0
	}
	pid.epoch = s.epoch
	return useKey, fixedChain
}

// trustsFixedKey lets a PID that is slow to start a PES packet go by its service, or in the end by the stream.
func (s *stage) trustsFixedKey(pid *pidState) bool {
	if pid.fixed.verdict != untried {
		return false
	}
	byStream := pid.overdue || pid.anyContent && s.fixed.fitted
	return s.hasVerdict(pid.service, fits) || byStream && !s.fixed.misfitted
}

func (s *stage) hasVerdict(svc *service, v verdict) bool {
	return svc != nil && slices.ContainsFunc(svc.PMT.Components, func(c ts.Component) bool { return s.pids[c.PID].fixed.verdict == v })
}
