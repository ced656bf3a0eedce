package operator

import (
	"errors"
	"fmt"

	"github.com/keyladder/keyladder/internal/message/fault"
	"github.com/keyladder/keyladder/internal/operator/store"
	"github.com/keyladder/keyladder/klad"
)

// The kinds of refusal, for [errors.Is]. What can never be right matches
// [fault.ErrInvalid], and a failure of the database [store.ErrUnavailable].
var (
	ErrUnknownChip    = errors.New("unknown chip")
	ErrUnknownPackage = errors.New("unknown package")
	ErrNoCard         = errors.New("the chip has no card")
	ErrRevoked        = errors.New("the chip is revoked")
	// ErrConflict is for what the present records do not allow, such as a name that is taken.
	ErrConflict = errors.New("conflict")
)

// A refusal has a text of its own, and matches its kind.
type refusal struct{ text, kind error }

func refuse(kind error, format string, args ...any) error {
	return refusal{fmt.Errorf(format, args...), kind}
}

func (r refusal) Error() string        { return r.text.Error() }
func (r refusal) Is(target error) bool { return target == r.kind }

func isRefusal(err error) bool {
	_, ok := errors.AsType[refusal](err)
	return ok
}

func unknownChip(chip klad.ChipID) error {
	return refuse(ErrUnknownChip, "this head-end has no certificate for chip %s; check the id, or import a bundle that has it", chip)
}

func noCard(chip klad.ChipID) error {
	return fault.IssueCard.Mends(refuse(ErrNoCard, "chip %s has no card", chip))
}

func faultOf(index int, chip klad.ChipID, err error) *store.ItemError {
	return &store.ItemError{Index: index, Chip: chip, Unknown: errors.Is(err, ErrUnknownChip), Err: err}
}
