package api

import (
	"context"
	"errors"

	"github.com/keyladder/keyladder/internal/message/fault"
	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/internal/operator/server/problem"
	"github.com/keyladder/keyladder/internal/operator/store"
)

// A Batch is a list of changes.
type Batch struct {
	_     struct{} `additionalProperties:"false"`
	Edits []Edit   `json:"edits" minItems:"1" maxItems:"1000"`
}

// An Edit does what the operation with the id of its action does.
type Edit struct {
	_       struct{} `additionalProperties:"false"`
	Action  string   `json:"action" enum:"subscribe,renew,unsubscribe,suspend,resume,set-customer"`
	Chip    string   `json:"chip"`
	Package string   `json:"package,omitempty" doc:"For subscribe, renew and unsubscribe."`
	Term
	Customer *string `json:"customer,omitempty" maxLength:"64" doc:"For set-customer."`
}

// BatchResult has an outcome for each edit.
type BatchResult struct {
	Outcomes []operator.Outcome `json:"outcomes" enum:"added,changed,removed,unchanged"`
}

type batchRequest struct {
	Retry
	Body Batch
}

var actions = map[string]operator.Action{
	"subscribe": operator.Subscribe, "renew": operator.Renew, "unsubscribe": operator.Unsubscribe,
	"suspend": operator.Suspend, "resume": operator.Resume, "set-customer": operator.Refer,
}

// read refuses the fields that the action would pass over.
func (in Edit) read() (e operator.Edit, err error) {
	e = operator.Edit{Action: actions[in.Action], Package: in.Package}
	hasDates := in.From != nil || in.Until != nil
	sells := e.Action == operator.Subscribe || e.Action == operator.Renew
	needsPackage := sells || e.Action == operator.Unsubscribe
	switch {
	case needsPackage != (in.Package != ""):
		return e, fault.Invalidf("subscribe, renew and unsubscribe need a package, and no other action takes one")
	case (e.Action == operator.Refer) != (in.Customer != nil):
		return e, fault.Invalidf("set-customer needs a customer, and no other action takes one")
	case hasDates && !sells:
		return e, fault.Invalidf("only subscribe and renew take from and until")
	case in.Customer != nil:
		e.Customer = *in.Customer
	}
	if e.Chip, err = problem.ParseChip(in.Chip); err != nil {
		return e, err
	}
	e.Term, err = in.Term.read()
	return e, err
}

func applyBatch(ctx context.Context, h *operator.Headend, in *batchRequest) (result BatchResult, err error) {
	var faults store.Faults
	edits := make([]operator.Edit, len(in.Body.Edits))
	for i, edit := range in.Body.Edits {
		if edits[i], err = edit.read(); err != nil {
			faults.Add(&store.ItemError{Index: i, Err: err})
		}
	}
	if err = faults.Err(); err == nil {
		result.Outcomes, err = h.ApplyOnce(ctx, in.Key, edits...)
	}
	if refused, ok := errors.AsType[*store.Faults](err); ok {
		return result, batchError{refused}
	}
	return result, err
}
