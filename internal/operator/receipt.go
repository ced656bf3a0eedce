package operator

import (
	"crypto/sha256"
	"fmt"
	"strings"
	"time"

	"github.com/keyladder/keyladder/internal/message/fault"
	"github.com/keyladder/keyladder/internal/operator/store"
)

// ReceiptLife is how long [Headend.ApplyOnce] remembers a key.
const ReceiptLife = 24 * time.Hour

// newReceipt returns nil for no key. Each actor has keys of its own.
func newReceipt(actor, key string, edits []Edit) *store.Receipt {
	if key == "" {
		return nil
	}
	var request []byte
	for _, e := range edits {
		request = fmt.Appendf(request, "%d %s %q %q %q\n", e.Action, e.Chip, e.Package, e.Term, e.Customer)
	}
	return &store.Receipt{ID: sha256.Sum256(fmt.Appendf(nil, "%q %q", actor, key)), Request: sha256.Sum256(request)}
}

// applyOnce answers from its receipt a batch that has been applied before. One that is refused gets none.
func (d *desk) applyOnce(b *batch, apply func() error) error {
	if b.receipt == nil {
		return apply()
	}
	earlier, err := d.tx.Receipts(b.receipt.ID)
	if err != nil {
		return err
	}
	if len(earlier) > 0 {
		return d.repeat(b, earlier[0])
	}
	if err := apply(); err != nil || b.faults.Count > 0 {
		return err
	}
	var outcomes strings.Builder
	for _, outcome := range b.outcomes {
		outcomes.WriteString(string(outcome) + " ")
	}
	b.receipt.Outcomes = outcomes.String()
	return d.tx.AddReceipt(*b.receipt, ReceiptLife)
}

func (d *desk) repeat(b *batch, earlier store.Receipt) error {
	if earlier.Request != b.receipt.Request {
		b.faults.Add(faultOf(0, b.edits[0].Chip, fault.Invalidf("the idempotency key has been used for another request")))
		return d.log(b.edits[0].clipped(), refusedResult(&b.faults))
	}
	for outcome := range strings.FieldsSeq(earlier.Outcomes) {
		b.outcomes = append(b.outcomes, Outcome(outcome))
	}
	return d.log(b.edits[0], "a retry, not applied again")
}
