// Package fault lets a lower package say what kind of error it has met, and what
// would mend it, without knowing how the user got there. Only package cli turns
// a [Remedy] into the name of a flag or a command.
package fault

import (
	"errors"
	"fmt"
	"log/slog"
)

// ErrInvalid matches an error whose cause is what the caller asked for, such as
// a malformed URL, so that trying again cannot help.
var ErrInvalid = errors.New("invalid request")

type invalidError struct{ error }

func (e invalidError) Unwrap() error      { return e.error }
func (invalidError) Is(target error) bool { return target == ErrInvalid }

// Invalid makes err match [ErrInvalid], and leaves its text. It returns nil for nil.
func Invalid(err error) error {
	if err == nil {
		return nil
	}
	return invalidError{err}
}

// Invalidf is [Invalid] of a formatted error.
func Invalidf(format string, args ...any) error { return Invalid(fmt.Errorf(format, args...)) }

// A Remedy names a step that mends a fault. The other files of this package list them.
type Remedy string

// Advice is a remedy and what it applies to, such as a chip's id.
type Advice struct {
	Remedy  Remedy
	Subject string
}

type advisedError struct {
	error
	advice Advice
}

func (e advisedError) Unwrap() error { return e.error }

// On returns the advice to apply r to subject.
func (r Remedy) On(subject string) Advice { return Advice{r, subject} }

// Mends attaches r to err, and leaves its text. It returns nil for nil.
func (r Remedy) Mends(err error) error { return r.On("").Mends(err) }

// Attr attaches r to a log record.
func (r Remedy) Attr() slog.Attr { return r.On("").Attr() }

// Mends attaches a to err, and leaves its text. It returns nil for nil.
func (a Advice) Mends(err error) error {
	if err == nil {
		return nil
	}
	return advisedError{err, a}
}

// Attr attaches a to a log record.
func (a Advice) Attr() slog.Attr { return slog.Any("remedy", a) }

// String is what a logger that does not know of advice prints.
func (a Advice) String() string {
	if a.Subject == "" {
		return string(a.Remedy)
	}
	return string(a.Remedy) + ": " + a.Subject
}

// AdviceOf returns the first advice in err's tree.
func AdviceOf(err error) (Advice, bool) {
	advised, ok := errors.AsType[advisedError](err)
	return advised.advice, ok
}
