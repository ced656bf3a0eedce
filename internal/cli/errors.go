// Package cli is the one voice of scrambler, descrambler and casctl.
//
//   - Messages go to standard error, one line each, led by the program's name.
//   - An error names the cause and then, after a semicolon, the likely fix.
//   - No message holds a key, a passphrase or a password.
//   - Text from a user or a stream cannot move the cursor or start a new line.
//   - Progress is drawn on a terminal only.
//   - A fault that repeats is counted, not printed again and again.
package cli

import (
	"errors"
	"fmt"

	"github.com/keyladder/keyladder/internal/message/fault"
)

// The exit statuses of all three commands.
const (
	StatusDone       = 0
	StatusFailed     = 1
	StatusUsage      = 2
	StatusIncomplete = 3 // the stream was read, but something asked for could not be done
)

type statusError struct {
	error
	status int
}

func (e statusError) Unwrap() error { return e.error }

// Usage marks err as wrong usage. It returns nil for nil.
func Usage(err error) error { return withStatus(err, StatusUsage) }

// Usagef is Usage of a formatted error.
func Usagef(format string, args ...any) error { return Usage(fmt.Errorf(format, args...)) }

// Incomplete marks err as ending a run that read its stream but left part of
// the job undone. It returns nil for nil.
func Incomplete(err error) error { return withStatus(err, StatusIncomplete) }

func withStatus(err error, status int) error {
	if err == nil {
		return nil
	}
	return statusError{err, status}
}

// Hint adds the likely fix to err. It returns nil for nil.
func Hint(err error, fix string) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%w; %s", err, fix)
}

// Status returns the exit status that err stands for.
func Status(err error) int {
	if err == nil {
		return StatusDone
	}
	if marked, ok := errors.AsType[statusError](err); ok {
		return marked.status
	}
	if errors.Is(err, fault.ErrInvalid) {
		return StatusUsage
	}
	return StatusFailed
}
