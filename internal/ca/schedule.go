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
