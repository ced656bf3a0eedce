package trace

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/internal/operator/store"
)

// An Accusation names a card that leaks. Revoking it is left to the operator.
type Accusation struct {
	Chip     string         `json:"chip"` // empty if the card had been replaced
	Card     emm.CardNumber `json:"card"`
	Round    int            `json:"round"`
	Time     time.Time      `json:"time"`
	Evidence string         `json:"evidence"`
}

// A Kind is what a trace follows.
type Kind string

// The kinds.
const (
	KindNone    Kind = ""        // there has never been a trace
	KindPackage Kind = "package" // a package key
	KindService Kind = "service" // seeds and control words
)

// A Status describes the running trace, or else the last one.
type Status struct {
	Running bool      `json:"running"`
	Kind    Kind      `json:"kind"`
	Package string    `json:"package,omitempty"`
	Service uint16    `json:"service,omitempty"`
	Started time.Time `json:"started,omitzero"`
	Stopped time.Time `json:"stopped,omitzero"`

	Rounds     int `json:"rounds"`
	RoundsLeft int `json:"rounds_left"` // an estimate, for the leads that are open
	Suspects   int `json:"suspects"`
	// FalseAccusation bounds the chance that the trace ever accuses any innocent card.
	FalseAccusation float64 `json:"false_accusation_bound"`

	Accused     []string          `json:"accused"` // chip ids
	Accusations []Accusation      `json:"accusations"`
	History     []store.TraceStep `json:"history"`
}

// Subject words what is being traced.
func (s Status) Subject() string {
	if s.Kind == KindService {
		return fmt.Sprint("the seeds and control words of the service ", s.Service)
	}
	return fmt.Sprintf("the key of the package %q", s.Package)
}

// Risk words the bound on a false accusation.
func (s Status) Risk() string {
	if s.FalseAccusation == 0 {
		return "impossible: a card is accused only of a key that it alone was given"
	}
	return fmt.Sprintf("a chance of at most %.2g, for all cards together", s.FalseAccusation)
}

// ReadStatus returns the status.
func ReadStatus(ctx context.Context, h *operator.Headend) (Status, error) {
	s := Status{Accused: []string{}, Accusations: []Accusation{}, History: []store.TraceStep{}}
	err := h.Read(ctx, func(tx *store.Tx) error {
		r, err := last(tx)
		if r == nil {
			return err
		}
		s.Running, s.Started, s.Stopped, s.Rounds = r.running(), r.row.Started, r.row.Stopped, r.Rounds
		r.hunt().describe(&s)
		for _, a := range r.Accusations {
			if s.Accusations = append(s.Accusations, a); a.Chip != "" && !slices.Contains(s.Accused, a.Chip) {
				s.Accused = append(s.Accused, a.Chip)
			}
		}
		if s.Suspects, s.RoundsLeft, err = r.hunt().outlook(tx); err != nil {
			return err
		}
		s.History, err = tx.TraceSteps(r.row.Number)
		return err
	})
	return s, err
}
