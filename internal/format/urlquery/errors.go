package urlquery

import (
	"fmt"
	"strings"
)

// A ValueError is an option with a value that it cannot have.
type ValueError struct {
	Name   string
	Wanted string // such as "1 or 0"
}

func (e *ValueError) Error() string { return e.Name + " must be " + e.Wanted }

// An UnknownError is an option that nobody read.
type UnknownError struct {
	Name  string // empty if it may be part of a secret
	Place int    // from 1
	Known []string
}

func (e *UnknownError) Error() string {
	which := fmt.Sprintf("%q", e.Name)
	if e.Name == "" {
		which = fmt.Sprintf("in place %d", e.Place)
	}
	if len(e.Known) == 0 {
		return "unknown option " + which + "; leave it out"
	}
	return "unknown option " + which + "; choose from " + strings.Join(e.Known, ", ")
}
