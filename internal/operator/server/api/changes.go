package api

import (
	"context"
	"time"

	"github.com/keyladder/keyladder/internal/message/fault"
	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/internal/operator/server/problem"
	"github.com/keyladder/keyladder/internal/operator/server/token"
	"github.com/keyladder/keyladder/klad"
)

// A Term is when a subscription runs. Like every body, it refuses fields that it
// does not know: a misspelt until would sell for ever.
type Term struct {
	_     struct{}   `additionalProperties:"false"`
	From  *time.Time `json:"from,omitempty" nullable:"true" doc:"Its first moment. Without it, it runs from now."`
	Until *time.Time `json:"until,omitempty" nullable:"true" doc:"The first moment without it. Without it, it has no end."`
}

func (t *Term) read() (term operator.Term, err error) {
	if t == nil {
		return term, nil
	}
	if t.From != nil {
		term.From = *t.From
	}
	if t.Until != nil {
		if term.Until = *t.Until; term.Until.IsZero() {
			return term, fault.Invalidf("until is in the year 1; leave it out for a subscription without an end")
		}
	}
	return term, nil
}

// Retry is the header that makes even a late retry harmless.
type Retry struct {
	Key string `header:"Idempotency-Key" maxLength:"255" doc:"For 24 hours, a request with the same key and token gets the first one's outcome and changes nothing."`
}

// CardEdit names the card that a request changes.
type CardEdit struct {
	ChipPath
	Retry
}

// SubscriptionEdit names a subscription, and may give its term.
type SubscriptionEdit struct {
	CardEdit
	PackagePath
	Body *Term
}

type sale struct {
	SubscriptionEdit
	Renew bool `query:"renew" doc:"If the term follows on from the one that the card has, keep the start of that."`
}

// A Customer is the operator's own reference.
type Customer struct {
	_        struct{} `additionalProperties:"false"`
	Customer string   `json:"customer" maxLength:"64" doc:"An empty one removes it."`
}

type customerEdit struct {
	CardEdit
	Body Customer
}

// A Change is what a request came to. To read the card as well would cost more than the change.
type Change struct {
	Outcome operator.Outcome `json:"outcome" enum:"added,changed,removed,unchanged"`
	Chip    string           `json:"chip"`
}

func (in *CardEdit) apply(ctx context.Context, h *operator.Headend, e operator.Edit) (change Change, err error) {
	if e.Chip, err = problem.ParseChip(in.Chip); err != nil {
		return change, err
	}
	outcomes, err := h.ApplyOnce(ctx, in.Key, e)
	if err != nil {
		return change, err
	}
	return Change{outcomes[0], e.Chip.String()}, nil
}

func refresh(ctx context.Context, h *operator.Headend, in *ChipPath) (Change, error) {
	chip, err := problem.ParseChip(in.Chip)
	if err == nil {
		_, err = h.Refresh(ctx, []klad.ChipID{chip})
	}
	return Change{operator.Changed, chip.String()}, err
}

func (a *API) addChanges() {
	const subscription = " /v1/cards/{chip}/subscriptions/{package}"
	add(a, route{"PUT" + subscription, "subscribe", token.Billing, "Sell a package, or change its dates",
		"The dates replace those that the card has. To sell the next month while this one runs, add renew=true, or leave out from."},
		func(ctx context.Context, h *operator.Headend, in *sale) (Change, error) {
			term, err := in.Body.read()
			if err != nil {
				return Change{}, err
			}
			e := operator.Edit{Action: operator.Subscribe, Package: in.Package, Term: term}
			if in.Renew {
				e.Action = operator.Renew
			}
			return in.apply(ctx, h, e)
		})
	add(a, route{"DELETE" + subscription, "unsubscribe", token.Billing, "Cancel a subscription",
		"It ends at once, whatever dates the body has. To end it later, PUT its until."},
		func(ctx context.Context, h *operator.Headend, in *SubscriptionEdit) (Change, error) {
			return in.apply(ctx, h, operator.Edit{Action: operator.Unsubscribe, Package: in.Package})
		})
	add(a, route{"POST /v1/cards/{chip}/suspend", "suspend", token.Billing, "Shut a card out, and keep its subscriptions", ""},
		func(ctx context.Context, h *operator.Headend, in *CardEdit) (Change, error) {
			return in.apply(ctx, h, operator.Edit{Action: operator.Suspend})
		})
	add(a, route{"POST /v1/cards/{chip}/resume", "resume", token.Billing, "End a suspension", ""},
		func(ctx context.Context, h *operator.Headend, in *CardEdit) (Change, error) {
			return in.apply(ctx, h, operator.Edit{Action: operator.Resume})
		})
	add(a, route{"PUT /v1/cards/{chip}/customer", "set-customer", token.Billing, "Set a card's customer reference", ""},
		func(ctx context.Context, h *operator.Headend, in *customerEdit) (Change, error) {
			return in.apply(ctx, h, operator.Edit{Action: operator.Refer, Customer: in.Body.Customer})
		})
	add(a, route{"POST /v1/cards/{chip}/refresh", "refresh", token.Billing, "Send a card its keys again, ahead of the others", ""}, refresh)
	add(a, route{"POST /v1/batches", "apply-batch", token.Billing, "Make many changes together", "All are made, in order, or none."}, applyBatch)
}
