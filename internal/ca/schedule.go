package ca

import (
	"time"

	"github.com/keyladder/keyladder/klad"
)

// An Era is a span of time in which a head-end has the same senders in h. Every
// scrambler of the head-end sees the same eras.
type Era struct {
	Since   time.Time
	Senders []klad.SenderKey // sorted
	Secret  klad.Secret      // what a pair derives seeds from; a re-key changes it
}

// A Schedule fixes the crypto-periods from outside, so that scramblers which
// share it agree on them. It is called from one goroutine at a time.
type Schedule interface {
	// At places a packet of stream time now, which has waited for held since it
	// arrived: in which period, and how far into it.
	At(now, held time.Duration) (number uint32, elapsed time.Duration)
	// Period returns a period near the present one, for the group whose lowest service id is given.
	Period(service uint16, number uint32) Period
}
