// Package problem gives an error its HTTP status, for the API and the console alike.
package problem

import (
	"context"
	"errors"
	"log/slog"
	"net/http"

	"github.com/keyladder/keyladder/internal/message/fault"
	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/internal/operator/server/token"
	"github.com/keyladder/keyladder/internal/operator/store"
	"github.com/keyladder/keyladder/klad"
)

// A Problem is an error as the caller may see it.
type Problem struct {
	Status int
	Code   string // for programs; it never changes
	Detail string
}

func (p Problem) Error() string { return p.Detail }

// The first kind that matches counts.
var refusals = []struct {
	kind   error
	status int
	code   string
}{
	{token.ErrUnknown, http.StatusUnauthorized, "invalid-token"},
	{token.ErrForbidden, http.StatusForbidden, "wrong-role"},
	{token.ErrTooFast, http.StatusTooManyRequests, "too-many-requests"},
	{operator.ErrUnknownChip, http.StatusNotFound, "unknown-chip"},
	{operator.ErrUnknownPackage, http.StatusNotFound, "unknown-package"},
	{operator.ErrNoCard, http.StatusConflict, "no-card"},
	{operator.ErrRevoked, http.StatusConflict, "revoked-chip"},
	{operator.ErrConflict, http.StatusConflict, "conflict"},
	{operator.ErrGoneBack, http.StatusServiceUnavailable, "gone-back"},
	{fault.ErrInvalid, http.StatusUnprocessableEntity, "invalid"},
}

// Of explains a refusal. A failure goes to the log instead, since its text names files and hosts.
func Of(ctx context.Context, log *slog.Logger, err error) Problem {
	if p, ok := errors.AsType[Problem](err); ok {
		return p
	}
	for _, r := range refusals {
		if errors.Is(err, r.kind) {
			return Problem{r.status, r.code, err.Error()}
		}
	}
	if !errors.Is(ctx.Err(), context.Canceled) { // else the caller has only hung up
		log.Error("a request has failed", "error", err)
	}
	if errors.Is(err, store.ErrUnavailable) || ctx.Err() != nil {
		return Problem{http.StatusServiceUnavailable, "unavailable", "the database has failed, or did not answer in time; it is safe to try again"}
	}
	return Problem{http.StatusInternalServerError, "failed", "the request has failed; the server's messages say why"}
}

// ParseChip takes an id that is malformed for one that is unknown.
func ParseChip(text string) (klad.ChipID, error) {
	chip, err := klad.ParseChipID(text)
	if err != nil {
		return chip, Problem{http.StatusNotFound, "unknown-chip", "there is no such chip: " + err.Error()}
	}
	return chip, nil
}
