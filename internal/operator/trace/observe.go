package trace

import (
	"context"
	"fmt"
	"time"

	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/internal/operator/store"
	"github.com/keyladder/keyladder/internal/operator/variant"
)

// An Observer takes the keys that a pirate has handed out. It is for one goroutine at a time.
type Observer struct {
	Headend *operator.Headend
	words   variant.Dictionary
}

// Observe takes one key.
func (o *Observer) Observe(ctx context.Context, leaked []byte) (step Step, err error) {
	// A pirate repeats each key many times, and those are not worth a line of the log.
	err = o.Headend.Read(ctx, func(tx *store.Tx) error {
		_, _, err := o.weigh(tx, leaked)
		return err
	})
	if err != nil {
		return step, err
	}
	entry := &operator.Entry{Action: "trace observe"}
	err = o.Headend.ChangeSplits(ctx, entry, func(tx *store.Tx, keys operator.Splitter) error {
		r, clue, err := o.weigh(tx, leaked)
		if err != nil {
			return err
		}
		accused, err := clue.follow(keys)
		if err != nil {
			return err
		}
		r.Rounds++
		if err := r.accuse(tx, accused); err != nil {
			return err
		}
		step, err = r.saveRound(tx, entry, clue.id)
		step.Accused = accused
		return err
	})
	return step, err
}

func (o *Observer) weigh(tx *store.Tx, leaked []byte) (*record, clue, error) {
	r, err := running(tx)
	if err != nil {
		return nil, clue{}, err
	}
	// A key that has been of use is stale too by now, and is better called repeated.
	found, useless := r.hunt().weigh(tx, leaked, &o.words)
	if found.id == nil {
		return r, found, useless
	}
	switch steps, err := tx.TraceStepsBy(r.row.Number, found.id); {
	case err != nil:
		return r, found, err
	case len(steps) > 0:
		return r, found, fmt.Errorf("%w, in round %d", ErrRepeated, steps[0].Round)
	}
	return r, found, useless
}

func (r *record) accuse(tx *store.Tx, accused []Accusation) error {
	for i := range accused {
		a := &accused[i]
		a.Round, a.Time = r.Rounds, tx.Now().UTC().Truncate(time.Second)
		entry := operator.Entry{Action: "trace accuse", Chip: a.Chip, Result: a.Evidence}
		r.name(&entry)
		if err := tx.Log(entry); err != nil {
			return err
		}
	}
	r.Accusations = append(r.Accusations, accused...)
	return nil
}
