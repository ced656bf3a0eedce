package operator

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/keyladder/keyladder/internal/operator/store"
	"github.com/keyladder/keyladder/klad"
)

// An Entitlement is a subscription without dates.
type Entitlement struct {
	Chip    klad.ChipID
	Package string
}

// Entitle grants all the entitlements or none, and returns how many are new.
func (h *Headend) Entitle(ctx context.Context, list []Entitlement) (added int, err error) {
	tally, err := h.ApplyList(ctx, listOf(Subscribe, list), ListOptions{Action: Subscribe})
	return tally.Added, err
}

// Unentitle ends all the entitlements or none, and returns how many there were.
func (h *Headend) Unentitle(ctx context.Context, list []Entitlement) (removed int, err error) {
	tally, err := h.ApplyList(ctx, listOf(Unsubscribe, list), ListOptions{Action: Unsubscribe})
	return tally.Removed, err
}

func listOf(action Action, entitlements []Entitlement) *List {
	list := new(List)
	for i, e := range entitlements {
		list.Add(Item{Index: i, Edit: Edit{Action: action, Chip: e.Chip, Package: e.Package}})
	}
	return list
}

// ListOptions say how a list is applied.
type ListOptions struct {
	// Action and Source, such as the name of a file, go into the log.
	Action Action
	Source string
	// SkipUnknown passes over the items of chips that are unknown or have no card.
	SkipUnknown bool
}

// Counts are the outcomes of some edits.
type Counts struct {
	Added     int `json:"added"`
	Changed   int `json:"changed"`
	Removed   int `json:"removed"`
	Unchanged int `json:"unchanged"`
}

func (c *Counts) add(outcome Outcome) {
	switch outcome {
	case Added:
		c.Added++
	case Changed:
		c.Changed++
	case Removed:
		c.Removed++
	case Unchanged:
		c.Unchanged++
	}
}

// A Tally is what a list came to.
type Tally struct {
	Counts                 // of all edits but those of customer references
	Customers int          `json:"customers"` // references that were changed
	Skipped   store.Faults `json:"-"`
}

// Add counts the outcome of an edit.
func (t *Tally) Add(e Edit, outcome Outcome) {
	if e.Action != Refer {
		t.add(outcome)
	} else if outcome == Changed {
		t.Customers++
	}
}

func (t *Tally) result() string {
	return fmt.Sprintf("added %d, changed %d, removed %d, unchanged %d, customers %d, skipped %d",
		t.Added, t.Changed, t.Removed, t.Unchanged, t.Customers, t.Skipped.Count)
}

// ApplyList makes all the edits of a list or none. Their faults are [store.Faults].
// The log gets an entry for each that changes something, and one for the list.
func (h *Headend) ApplyList(ctx context.Context, list *List, options ListOptions) (Tally, error) {
	run := &listRun{options: options}
	entry := &Entry{Action: options.Action.String(), Detail: options.Source}
	err := h.update(ctx, entry, func(tx *store.Tx, s *state) error {
		run.desk = h.newDesk(tx, s)
		for items := range list.ByChip() {
			if err := run.enqueue(items); err != nil {
				return err
			}
		}
		if err := run.applyQueued(); err != nil {
			return err
		}
		entry.Result = run.tally.result()
		return run.finish()
	})
	return run.tally, err
}

// A listRun applies a list. After a fault it goes on only to find the others.
type listRun struct {
	*desk
	options ListOptions
	tally   Tally
	faults  store.Faults
	taken   bool                // some item was not skipped
	observe func(Edit, Outcome) // or nil

	queued      [][]Item // by chip
	queuedItems int
}

// enqueue takes the items of one chip, and applies them once there is a page of such.
func (r *listRun) enqueue(items []Item) error {
	r.queued = append(r.queued, items)
	if r.queuedItems += len(items); r.queuedItems < 2*store.PageSize && len(r.queued) < store.PageSize {
		return nil
	}
	r.progressAt(items[0].Chip)
	return r.applyQueued()
}

func (r *listRun) applyQueued() error {
	page := r.queued
	r.queued, r.queuedItems = nil, 0
	chips := make([]klad.ChipID, len(page))
	for i, items := range page {
		chips[i] = items[0].Chip
	}
	accounts, err := r.open(chips)
	if err != nil {
		return err
	}
	for i, a := range accounts {
		if err := r.applyItems(r.sift(page[i], a), a); err != nil {
			return err
		}
	}
	return r.save(accounts)
}

// finish refuses a list of which nothing is known: it is for another head-end.
func (r *listRun) finish() error {
	if !r.taken {
		r.faults.Join(&r.tally.Skipped)
	}
	return r.faults.Err()
}

// sift returns those items of a chip that are sound, with repeats folded into one.
func (r *listRun) sift(items []Item, a *account) (sound []Item) {
	if len(items) > MaxChipItems {
		last := items[MaxChipItems]
		r.faults.Add(faultOf(last.Index, last.Chip, refuse(ErrConflict, "chip %s has more than %d different rows; leave out those that have ended", last.Chip, MaxChipItems)))
		return nil
	}
	for _, item := range items {
		switch err := r.check(&item.Edit, a); {
		case err == nil:
			r.taken, sound = true, append(sound, item)
			if item.Action != Refer {
				r.tally.Unchanged += item.Repeats
			}
		case item.Action == Refer && len(items) > 1 && errors.Is(err, a.lack): // told once for its row
		case r.options.SkipUnknown && errors.Is(err, a.lack):
			r.tally.Skipped.Add(faultOf(item.Index, item.Chip, err))
			r.tally.Skipped.Count += item.Repeats
		default:
			r.faults.Add(faultOf(item.Index, item.Chip, err))
		}
	}
	// In the order of their starts, each term has only to meet those before it.
	slices.SortStableFunc(sound, func(a, b Item) int { return a.Term.From.Compare(b.Term.From) })
	distinct := sound[:0]
	for _, item := range sound {
		i := slices.IndexFunc(distinct, func(other Item) bool { return other.Action == item.Action && other.Package == item.Package })
		if i < 0 {
			distinct = append(distinct, item)
		} else if err := distinct[i].absorb(item.Edit, a.now); err != nil {
			r.faults.Add(faultOf(item.Index, item.Chip, err))
		} else {
			r.tally.Add(item.Edit, Unchanged)
		}
	}
	return distinct
}

// absorb takes in a second edit of the same thing, whose term starts no earlier.
func (e *Edit) absorb(other Edit, now int64) error {
	first, second := e.Term.span(), other.Term.span()
	whole, joined := first.join(second)
	switch {
	case e.Customer != other.Customer:
		return refuse(ErrConflict, "chip %s is given two customers, %q and %q; keep one", e.Chip, e.Customer, other.Customer)
	case joined:
		e.Term = whole.term()
	case first.ended(now):
		e.Term = other.Term
	default:
		return refuse(ErrConflict, "chip %s is given %s twice, with a gap between the dates, and a card has one subscription to a package; leave out the later until the first has ended", e.Chip, e.Package)
	}
	return nil
}

func (r *listRun) applyItems(items []Item, a *account) error {
	for _, item := range items {
		outcome := r.apply(&item.Edit, a)
		r.tally.Add(item.Edit, outcome)
		if r.observe != nil {
			r.observe(item.Edit, outcome)
		}
		if outcome == Unchanged || r.faults.Count > 0 {
			continue
		}
		if err := r.log(item.Edit, string(outcome)); err != nil {
			return err
		}
	}
	return nil
}
