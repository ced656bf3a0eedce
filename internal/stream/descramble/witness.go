package descramble

import (
	"time"

	"github.com/keyladder/keyladder/internal/stream"
	"github.com/keyladder/keyladder/ts"
)

const (
	// startPatience is about as long as a PES packet of audio lasts.
	startPatience = 250 * time.Millisecond
	// For so long after a gap, even what looks like a lost datagram may be the way back.
	wayBackTime = time.Second
)

// A testimony is what a PID's own next PES start says of its keys after a gap or a cut.
// It comes before all other evidence, which may be from the way back from another scrambler.
type testimony uint8

const (
	notAsked testimony = iota // or it has not come in time
	awaited
	cutOff // by another break, or by a start that has not opened
	opened
	misfit
)

func (s *stage) testify(p ts.Packet, pid *pidState) testimony {
	if pid.inBadUnit = pid.inBadUnit && !p.UnitStart(); pid.inBadUnit {
		return cutOff
	}
	if !s.needsWitness(p.PID(), pid) {
		return notAsked
	}
	start, _ := s.NextStart(p, p.PID())
	switch horizon := s.Horizon(); {
	case start == nil && horizon.Closed && !horizon.Announced && s.Hold.Time(horizon.End)-s.Now < startPatience:
		return cutOff
	case start == nil && !horizon.Closed:
		return awaited
	case s.opensNextStart(p, p.PID()):
		pid.testifiedIn = s.Era()
		return opened
	case start == nil, start.Scrambling() < ts.EvenKey:
	case pid.trial.isNoise && (!pid.trial.turned || pid.firstSource().retired):
		return misfit
	}
	return notAsked
}

func (s *stage) needsWitness(number ts.PID, pid *pidState) bool {
	canTestify := s.fixed == nil && pid.hasKeys() && (!pid.anyContent || pid.showedPES)
	if !canTestify || pid.testifiedIn >= s.askedIn || s.Announced() || !s.BrokeRecently() {
		return false
	}
	if s.LastSeverity() > stream.Loss {
		s.wayBackDue = s.Now + wayBackTime
		return true
	}
	return s.Now < s.wayBackDue && s.Jumped(number)
}

// awaitStart ends the wait for a PID's own start if its time is over, and reports whether it did.
func (s *stage) awaitStart(pid *pidState) bool {
	if !s.Waited(startPatience) {
		return false
	}
	pid.testifiedIn = s.Era()
	return true
}

// probeContent finds out, at a start that is about to be descrambled, whether a PID
// that may carry anything carries PES packets. Only then can it testify.
func (s *stage) probeContent(start ts.Packet, pid *pidState) {
	if s.fixed == nil && pid.anyContent && (!pid.probed || pid.mayHaveChanged) {
		s.trials.sawSection = false
		opens := s.trials.opens(pid.slot, start)
		pid.probed, pid.showedPES = true, opens || pid.showedPES && !s.trials.sawSection
	}
}
