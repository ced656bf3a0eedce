// Package report is what the two pipelines tell about a run.
package report

import (
	"errors"
	"maps"
	"slices"
	"time"
)

// ErrIncomplete matches the error of a run that read its whole input, but could
// not scramble or descramble something that was asked for.
var ErrIncomplete = errors.New("incomplete")

// Incomplete returns an error that matches ErrIncomplete, and has the text and the
// remedy of cause. It also matches the other causes, of which it says nothing.
func Incomplete(cause error, others ...error) error { return &incompleteError{cause, others} }

type incompleteError struct {
	error
	others []error
}

func (e *incompleteError) Unwrap() error { return e.error }

func (e *incompleteError) Is(target error) bool {
	return target == ErrIncomplete || errors.Is(errors.Join(e.others...), target)
}

// A Report holds the totals of a run so far.
type Report struct {
	PacketSize int // of the input; the output always has 188
	PacketsIn  uint64
	PacketsOut uint64
	Dropped    uint64 // packets of content that were left out
	SyncLosses uint64
	StreamTime time.Duration
	Services   []Service
}

// A Service holds the totals of one chosen service. A packet of a shared
// component counts for each service that lists it.
type Service struct {
	ID         uint16
	Name       string
	Packets    uint64 // scrambled or descrambled
	Missed     uint64 // wanted, but could not be
	KeyChanges uint64
	Problem    error // what is wrong with the service now, if anything
}

// A Ledger keeps the totals of every service that a run has met. The zero value
// is ready for use.
type Ledger struct{ services map[uint16]*Service }

// Service returns the totals of a service, to be added to.
func (l *Ledger) Service(id uint16) *Service {
	if l.services == nil {
		l.services = map[uint16]*Service{}
	}
	if l.services[id] == nil {
		l.services[id] = &Service{ID: id}
	}
	return l.services[id]
}

// All returns a copy of the totals, in the order of the ids.
func (l *Ledger) All() []Service {
	var all []Service
	for _, id := range slices.Sorted(maps.Keys(l.services)) {
		all = append(all, *l.services[id])
	}
	return all
}
