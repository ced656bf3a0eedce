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

// Incomplete is an error that gives its reason and matches ErrIncomplete.
type Incomplete string

func (e Incomplete) Error() string { return string(e) }

// Is makes errors.Is find ErrIncomplete.
func (Incomplete) Is(target error) bool { return target == ErrIncomplete }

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
	Problem    string // what is wrong with the service now, if anything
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
