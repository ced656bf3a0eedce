package pair

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"time"
)

var errNotLive = errors.New("the input comes faster than real time, so its keys cannot match those of the pair's other scrambler")

// Status is what a member can tell of itself. It holds no secret.
type Status struct {
	// Time is what the member numbers periods by.
	Time time.Time
	// Synchronised says that NTP or PTP steers the wall clock, as far as the kernel tells.
	Synchronised bool
	// ClockError is the kernel's estimate if so, and how far Time is ahead of a wall clock that was set back.
	ClockError time.Duration
	// Fingerprint is the same on two members that have the same terms and the same newest era.
	Fingerprint uint32
	Faults      []error
}

// Status may be called from any goroutine.
func (m *Member) Status() Status {
	estimate, synchronised := kernelClockError()
	m.mu.Lock()
	defer m.mu.Unlock()
	peek := m.clock // At is the one to notice a step, and to warn of it
	status := Status{Time: peek.now(), Synchronised: synchronised, ClockError: estimate + peek.ahead, Fingerprint: m.fingerprint()}
	if peek.ahead > m.terms.Tolerance() {
		status.Faults = append(status.Faults, setBack(peek.ahead))
	}
	// The other's clock may be as wrong the other way.
	if allowed := m.terms.Tolerance() / 2; estimate > allowed {
		status.Faults = append(status.Faults, fmt.Errorf("the clock may be wrong by %v, and the pair allows each %v", estimate, allowed))
	}
	if m.pace.racing {
		status.Faults = append(status.Faults, errNotLive)
	}
	return status
}

func setBack(by time.Duration) error {
	return fmt.Errorf("the clock has gone back by %v, and crypto-periods do not; a switch within the pair may cost a picture for the next %v",
		by.Round(time.Millisecond), (2 * by).Round(time.Second))
}

func (m *Member) fingerprint() uint32 {
	eras := m.readEras()
	public := m.terms.appendTo(nil)
	for _, sender := range eras[len(eras)-1].Senders {
		public = append(public, sender[:]...)
	}
	digest := sha256.Sum256(public)
	return binary.BigEndian.Uint32(digest[:])
}
