package operator

import (
	"context"
	"errors"
	"iter"
	"slices"

	"github.com/keyladder/keyladder/internal/message/fault"
	"github.com/keyladder/keyladder/internal/message/human"
	"github.com/keyladder/keyladder/internal/operator/store"
)

// A sync that removes more than these is more likely a broken export than a day's cancellations.
const (
	largeShare = 0.1 // of all subscriptions
	fewEnough  = 5   // pass whatever their share, unless they are most of all there is
)

// SyncOptions say how a head-end is made to match a list.
type SyncOptions struct {
	ListOptions
	// Package, if given, is the only one that the list speaks for.
	Package string
	// Force lets it remove a large share of the subscriptions.
	Force bool
}

// Synced is what a sync came to.
type Synced struct {
	Tally
	Packages []*PackageCounts `json:"packages"`
	// Edits are those that changed a subscription, by outcome.
	Edits map[Outcome]*List `json:"-"`
}

// PackageCounts are the outcomes in one package.
type PackageCounts struct {
	Name string `json:"name"`
	Counts
	held int // before the sync
}

// Sync makes the subscriptions match a list of Subscribe and Refer edits, all or
// none: those that it lacks are removed. Suspensions stay as they are.
func (h *Headend) Sync(ctx context.Context, list *List, options SyncOptions) (*Synced, error) {
	run := &syncRun{listRun: listRun{options: options.ListOptions}, counts: map[string]*PackageCounts{}}
	run.result = Synced{Packages: []*PackageCounts{}, Edits: map[Outcome]*List{Added: {}, Changed: {}, Removed: {}}}
	run.observe = run.note
	entry := &Entry{Action: "sync", Package: options.Package, Detail: options.Source}
	err := h.update(ctx, entry, func(tx *store.Tx, s *state) error {
		run.desk = h.newDesk(tx, s)
		if err := run.choosePackages(options.Package); err != nil {
			return err
		}
		if err := run.walk(list); err != nil {
			return err
		}
		run.result.Tally, entry.Result = run.tally, run.tally.result()
		if err := run.finish(); err != nil || options.Force {
			return err
		}
		return run.result.checkShare()
	})
	return &run.result, err
}

type syncRun struct {
	listRun
	scope  []*keyedPackage
	counts map[string]*PackageCounts
	result Synced
}

func (r *syncRun) choosePackages(only string) error {
	if r.scope = r.s.packages; only != "" {
		p, err := r.s.findPackage(only)
		if err != nil {
			return err
		}
		r.scope = []*keyedPackage{p}
	}
	for _, p := range r.scope {
		r.packages[p.Name], r.counts[p.Name] = p, &PackageCounts{Name: p.Name}
		r.result.Packages = append(r.result.Packages, r.counts[p.Name])
	}
	return nil
}

func (r *syncRun) note(e Edit, outcome Outcome) {
	counts := r.counts[e.Package]
	if counts == nil { // a customer reference
		return
	}
	if counts.add(outcome); outcome != Unchanged {
		r.result.Edits[outcome].Add(Item{Edit: e})
	}
}

// walk goes through the cards and the list side by side, both in the order of their chips.
func (r *syncRun) walk(list *List) error {
	next, stop := iter.Pull(list.ByChip())
	defer stop()
	items, _ := next()
	passOver := func() error {
		cardless := items
		items, _ = next()
		return r.enqueue(cardless)
	}
	err := r.tx.EachAccount(func(page []*store.Account) (err error) {
		accounts := make([]*account, len(page))
		for i, stored := range page {
			for items != nil && store.CompareChips(items[0].Chip, stored.Chip) < 0 {
				if err := passOver(); err != nil {
					return err
				}
			}
			var own []Item
			if items != nil && items[0].Chip == stored.Chip {
				own = items
				items, _ = next()
			}
			if accounts[i], err = r.match(stored, own); err != nil {
				return err
			}
		}
		r.progressAt(page[len(page)-1].Chip)
		return r.save(accounts)
	})
	for err == nil && items != nil {
		err = passOver()
	}
	if err != nil {
		return err
	}
	return r.applyQueued()
}

// match gives one card the subscriptions of its items, and no others.
func (r *syncRun) match(stored *store.Account, items []Item) (*account, error) {
	a, err := openAccount(r.tx, stored)
	if err != nil {
		return nil, err
	}
	if err := r.catchUp(a); err != nil {
		return nil, err
	}
	items = r.sift(items, a)
	for _, p := range r.scope {
		if !a.holds(p.ID) {
			continue
		}
		r.counts[p.Name].held++
		if !slices.ContainsFunc(items, func(item Item) bool { return item.Package == p.Name }) {
			items = append(items, Item{Edit: Edit{Action: Unsubscribe, Chip: a.Chip, Package: p.Name}})
		}
	}
	return a, r.applyItems(items, a)
}

// ErrLargeShare matches the refusal of a sync that would remove too much.
var ErrLargeShare = errors.New("a large share would be removed")

func (s *Synced) checkShare() error {
	held := 0
	for _, p := range s.Packages {
		if held += p.held; p.Removed > fewEnough && 2*p.Removed > p.held {
			return tooMany(p.Removed, p.held, " to "+p.Name)
		}
	}
	if 2*s.Removed > held || s.Removed > fewEnough && float64(s.Removed) > largeShare*float64(held) {
		return tooMany(s.Removed, held, "")
	}
	return nil
}

func tooMany(removed, held int, where string) error {
	return fault.ForceSync.Mends(refuse(ErrLargeShare, "this would remove %s of %s%s (%d%%), which looks like an incomplete export",
		human.Count(uint64(removed)), human.Counted(held, "subscription"), where, 100*removed/held))
}
