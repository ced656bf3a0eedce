// Package trace finds the cards that leak keys. The operator subscribes to the
// pirate's service, and each key that it hands out ends a round. One trace runs at a
// time, and all of its state is in the head-end's store.
package trace

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/keyladder/keyladder/internal/message/fault"
	"github.com/keyladder/keyladder/internal/message/human"
	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/internal/operator/store"
	"github.com/keyladder/keyladder/internal/operator/variant"
)

// Why a leaked key is of no use, for [errors.Is]. Such a key changes nothing.
var (
	ErrUnknown   = errors.New("it is no key of this trace")
	ErrStale     = errors.New("it is stale")
	ErrRepeated  = errors.New("it, or another key of its round, has been observed already")
	ErrOfAccused = errors.New("it comes from a card that is accused already")
)

// ErrNotRunning means that there is no trace to observe or to stop.
var ErrNotRunning = errors.New("no trace is running")

// A hunt is what differs between the kinds of leak.
type hunt interface {
	// weigh finds what a leaked key says, and changes nothing.
	weigh(tx *store.Tx, leaked []byte, words *variant.Dictionary) (clue, error)
	// outlook returns how many cards are under suspicion, and about how many rounds are left.
	outlook(tx *store.Tx) (suspects, roundsLeft int, err error)
	// describe fills in what is being traced, and the bound on a false accusation.
	describe(*Status)
	// end takes the trace off the air.
	end(tx *store.Tx, keys operator.Splitter) error
}

// A clue is what a leaked key says.
type clue struct {
	id []byte // the same for all keys that say nothing more
	// follow is called in the transaction that weighed the key. It returns the cards that are shown to be guilty.
	follow func(keys operator.Splitter) ([]Accusation, error)
}

// A record is a trace as it is stored. It has one kind of hunt.
type record struct {
	row         store.Trace
	Rounds      int          `json:"rounds"`
	Accusations []Accusation `json:"accusations"`
	Package     *packageHunt `json:"package,omitempty"`
	Service     *serviceHunt `json:"service,omitempty"`
}

func (r *record) hunt() hunt {
	if r.Service != nil {
		return r.Service
	}
	return r.Package
}

func (r *record) running() bool { return r != nil && r.row.Stopped.IsZero() }

// last returns nil if there has never been a trace.
func last(tx *store.Tx) (*record, error) {
	rows, err := tx.LastTrace()
	if len(rows) == 0 {
		return nil, err
	}
	r := &record{row: rows[0]}
	if err := json.Unmarshal(r.row.State, r); err != nil {
		return nil, fmt.Errorf("the state of the trace is damaged: %w", err)
	}
	return r, nil
}

func running(tx *store.Tx) (*record, error) {
	r, err := last(tx)
	if err == nil && !r.running() {
		err = fault.StartTrace.Mends(ErrNotRunning)
	}
	return r, err
}

func (r *record) save(tx *store.Tx) (err error) {
	if r.row.State, err = json.Marshal(r); err != nil {
		return err
	}
	return tx.PutTrace(r.row)
}

// saveRound also says in the log's entry how the trace stands.
func (r *record) saveRound(tx *store.Tx, entry *operator.Entry, clue []byte) (step Step, err error) {
	step.Round = r.Rounds
	if step.Suspects, step.RoundsLeft, err = r.hunt().outlook(tx); err != nil {
		return step, err
	}
	r.name(entry)
	entry.Result = fmt.Sprintf("round %d: %s", step.Round, human.Counted(step.Suspects, "suspect"))
	return step, errors.Join(r.save(tx), tx.AddTraceStep(r.row.Number, step.Round, step.Suspects, clue))
}

// name says in an entry of the log which trace it is about.
func (r *record) name(entry *operator.Entry) {
	var status Status
	r.hunt().describe(&status)
	entry.Package, entry.Detail = status.Package, fmt.Sprint("trace ", r.row.Number)
	if status.Kind == KindService {
		entry.Detail += fmt.Sprint(", service ", status.Service)
	}
}

// A Step is how a trace stands after a round.
type Step struct {
	Round, Suspects, RoundsLeft int
	Accused                     []Accusation // in this round
}

// start begins a trace whose hunt begin sets up.
func start(ctx context.Context, h *operator.Headend, begin func(*store.Tx, operator.Splitter, *record) error) (step Step, err error) {
	entry := &operator.Entry{Action: "trace start"}
	err = h.ChangeSplits(ctx, entry, func(tx *store.Tx, keys operator.Splitter) error {
		before, err := last(tx)
		if err != nil {
			return err
		}
		if before.running() {
			return fault.StopTrace.Mends(errors.New("a trace is running already"))
		}
		r := &record{row: store.Trace{Number: 1, Started: tx.Now()}}
		if before != nil {
			r.row.Number += before.row.Number
		}
		if err := begin(tx, keys, r); err != nil {
			return err
		}
		step, err = r.saveRound(tx, entry, nil)
		return err
	})
	return step, err
}

// Stop ends the running trace. Its status can be read until another starts.
func Stop(ctx context.Context, h *operator.Headend) error {
	entry := &operator.Entry{Action: "trace stop"}
	return h.ChangeSplits(ctx, entry, func(tx *store.Tx, keys operator.Splitter) error {
		r, err := running(tx)
		if err != nil {
			return err
		}
		r.name(entry)
		r.row.Stopped = tx.Now()
		return errors.Join(r.hunt().end(tx, keys), r.save(tx))
	})
}
