package store

import (
	"context"
	"errors"
	"fmt"

	"github.com/keyladder/keyladder/internal/message/fault"
)

var errInterrupted = errors.New("interrupted")

// ErrTaken is wrapped by [Create] where there is a store already.
var ErrTaken = errors.New("keys are never overwritten; choose another place")

// ErrUnavailable matches a failure of the database itself, as opposed to a refusal
// of what was asked.
var ErrUnavailable = errors.New("the database has failed")

// ErrMissing matches the error for a location that holds no store, and ErrDamaged
// that for a SQLite file that cannot be read as a database.
var (
	ErrMissing = errors.New("there is no store")
	ErrDamaged = errors.New("the database is damaged")
)

type missingError struct{ error }

func (missingError) Is(target error) bool { return target == ErrMissing }

// abandoned is the error of a transaction whose context has ended.
func (db *DB) abandoned(ctx context.Context) error {
	if errors.Is(ctx.Err(), context.Canceled) {
		return errInterrupted
	}
	return db.explain(errors.New("no answer in time"))
}

// A failure is an error of the database.
type failure struct {
	error
	denied bool
}

func (f failure) Unwrap() error { return f.error }
func (f failure) Is(target error) bool {
	return target == ErrUnavailable || target == ErrReadOnly && f.denied
}

// explain says of a driver's error which store it concerns and what may help.
func (db *DB) explain(err error) error {
	if err == nil {
		return nil
	}
	return failure{fmt.Errorf("%s %s: %w", db.kind.name, db.engine, db.engine.advise(err)), db.engine.denied(err)}
}

func (k *Kind) indefinite() string {
	if k == Authority {
		return "an " + k.name
	}
	return "a " + k.name
}

func (k *Kind) missing(place fmt.Stringer) error {
	return fault.MakeStore.On(k.stem).Mends(missingError{fmt.Errorf("there is no %s in %s", k.name, place)})
}
