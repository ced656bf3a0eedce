package operator

import (
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/keyladder/keyladder/internal/message/fault"
	"github.com/keyladder/keyladder/internal/operator/store"
	"github.com/keyladder/keyladder/klad"
)

// MaxBatch is the most edits that [Headend.Apply] takes. A [List] takes any number.
const MaxBatch = 1000

// A batch is one call of Apply.
type batch struct {
	ctx      context.Context
	actor    string
	edits    []Edit
	receipt  *store.Receipt // to keep, or nil
	outcomes []Outcome
	faults   store.Faults
	done     chan error
}

// Apply makes all the edits, in order, or none, and returns what each came to.
// The faults of edits are [store.Faults]. The cost does not grow with the number
// of cards, and calls that wait at the same time share a commit.
func (h *Headend) Apply(ctx context.Context, edits ...Edit) ([]Outcome, error) {
	return h.ApplyOnce(ctx, "", edits...)
}

// ApplyOnce is Apply for a request that may come again, even after later ones. For
// [ReceiptLife], a call with the same key gets the first one's outcomes, and changes nothing.
func (h *Headend) ApplyOnce(ctx context.Context, key string, edits ...Edit) ([]Outcome, error) {
	switch {
	case len(edits) == 0:
		return nil, nil
	case len(edits) > MaxBatch:
		return nil, fault.Invalidf("a batch has at most %d edits", MaxBatch)
	}
	b := &batch{ctx: ctx, actor: h.actor, edits: slices.Clone(edits), receipt: newReceipt(h.actor, key, edits), done: make(chan error, 1)}
	if h.DryRun || h.Emergency {
		h.commit(ctx, func() []*batch { return []*batch{b} })
	} else {
		h.queue.add(h, b)
	}
	select {
	case err := <-b.done:
		if err != nil {
			return nil, err
		}
		return b.outcomes, b.faults.Err()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// commit applies batches in one transaction. It takes them only once it is the
// writer, so that all which came during the wait go together.
func (h *Headend) commit(ctx context.Context, take func() []*batch) {
	take = sync.OnceValue(take)
	err := h.transact(ctx, func(tx *store.Tx, s *state) error {
		wanted := slices.DeleteFunc(slices.Clone(take()), func(b *batch) bool { return b.ctx.Err() != nil })
		if len(wanted) == 0 {
			return errUndo
		}
		return h.newDesk(tx, s).applyBatches(wanted)
	})
	for _, b := range take() {
		if b.outcomes == nil && b.faults.Count == 0 {
			b.done <- errors.Join(err, b.ctx.Err())
		} else {
			b.done <- err
		}
	}
}

func (d *desk) applyBatches(batches []*batch) error {
	var chips []klad.ChipID
	for _, b := range batches {
		for _, e := range b.edits {
			chips = append(chips, e.Chip)
		}
	}
	slices.SortFunc(chips, store.CompareChips)
	accounts, err := d.open(slices.Compact(chips))
	if err != nil {
		return err
	}
	byChip := make(map[klad.ChipID]*account, len(accounts))
	for _, a := range accounts {
		byChip[a.Chip] = a
	}
	for _, b := range batches {
		d.tx.Actor = b.actor
		if err := d.applyOnce(b, func() error { return d.applyBatch(b, byChip) }); err != nil {
			return err
		}
	}
	return d.save(accounts)
}

// applyBatch checks before it changes anything, so a refusal costs the other batches nothing.
func (d *desk) applyBatch(b *batch, accounts map[klad.ChipID]*account) error {
	for i := range b.edits {
		if err := d.check(&b.edits[i], accounts[b.edits[i].Chip]); err != nil {
			b.faults.Add(faultOf(i, b.edits[i].Chip, err))
		}
	}
	if b.faults.Count > 0 {
		return d.log(b.edits[b.faults.Items[0].Index].clipped(), refusedResult(&b.faults))
	}
	for _, e := range b.edits {
		outcome := d.apply(&e, accounts[e.Chip])
		b.outcomes = append(b.outcomes, outcome)
		if err := d.log(e, string(outcome)); err != nil {
			return err
		}
	}
	return nil
}

// clipped keeps the texts of an edit that was refused from filling the log.
func (e Edit) clipped() Edit {
	const most = 256
	e.Package, e.Customer = clip(e.Package, most), clip(e.Customer, most)
	return e
}

// A queue holds the batches that wait for a commit. Its goroutine runs only while there are any.
type queue struct {
	ctx    context.Context
	cancel context.CancelFunc
	worker sync.WaitGroup

	mu      sync.Mutex
	waiting []*batch
	working bool
}

func newQueue() *queue {
	q := new(queue)
	q.ctx, q.cancel = context.WithCancel(context.Background())
	return q
}

func (q *queue) add(h *Headend, b *batch) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.waiting = append(q.waiting, b)
	if q.working {
		return
	}
	q.working = true
	plain := h.As(scheduleActor)
	q.worker.Go(func() {
		for q.keepWorking() {
			plain.commit(q.ctx, q.take)
		}
	})
}

func (q *queue) keepWorking() bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.working = len(q.waiting) > 0
	return q.working
}

func (q *queue) take() []*batch {
	q.mu.Lock()
	defer q.mu.Unlock()
	count := 0
	for edits := 0; count < len(q.waiting) && edits < store.PageSize; count++ {
		edits += len(q.waiting[count].edits)
	}
	taken := q.waiting[:count:count]
	q.waiting = q.waiting[count:]
	return taken
}

func (q *queue) close() {
	q.cancel()
	q.worker.Wait()
}
