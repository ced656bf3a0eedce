package operator

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/keyladder/keyladder/internal/operator/store"
	"github.com/keyladder/keyladder/klad"
)

// scheduleActor is who starts and ends subscriptions in the log, whichever program does the work.
const scheduleActor = "schedule"

// Due counts the subscriptions that were started and ended because their time had come.
type Due struct {
	Started int `json:"started"`
	Ended   int `json:"ended"`
}

// ApplyDue starts and ends the subscriptions whose time has come, a page to a
// transaction. Any number of programs may call it at once, and it writes nothing
// while nothing is due.
func (h *Headend) ApplyDue(ctx context.Context) (total Due, err error) {
	var overdue store.Overdue
	err = h.Read(ctx, func(tx *store.Tx) (err error) {
		overdue, err = tx.Overdue()
		return err
	})
	if err != nil || h.DryRun {
		return Due{overdue.Starts, overdue.Ends}, err
	}
	for more := overdue.Starts+overdue.Ends > 0; more; {
		var due Due
		if due, more, err = h.applyDuePage(ctx); err != nil {
			return total, err
		}
		total = Due{total.Started + due.Started, total.Ended + due.Ended}
		h.Progress(int64(total.Started+total.Ended), int64(overdue.Starts+overdue.Ends))
	}
	return total, nil
}

func (h *Headend) applyDuePage(ctx context.Context) (due Due, more bool, err error) {
	err = h.transact(ctx, func(tx *store.Tx, s *state) error {
		chips, err := tx.DueChips(store.PageSize)
		if err != nil {
			return err
		}
		if len(chips) == 0 { // another program was quicker
			return errUndo
		}
		more = len(chips) == store.PageSize
		slices.SortFunc(chips, store.CompareChips)
		d := h.newDesk(tx, s)
		accounts, err := d.open(slices.Compact(chips))
		if err != nil {
			return err
		}
		due = d.due
		return d.save(accounts)
	})
	return due, more, err
}

// KeepDue calls ApplyDue every second until ctx ends, and outlasts a database that goes away.
func (h *Headend) KeepDue(ctx context.Context, log *slog.Logger) {
	ticker := time.NewTicker(time.Second)
	defer ticker.Stop()
	for {
		switch due, err := h.ApplyDue(ctx); {
		case ctx.Err() != nil:
			return
		case err != nil:
			log.Warn("cannot start and end subscriptions", "error", err)
		case due != Due{}:
			log.Info("subscriptions were due", "started", due.Started, "ended", due.Ended)
		}
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return
		}
	}
}

// open returns the accounts of distinct chips, brought up to date.
func (d *desk) open(chips []klad.ChipID) ([]*account, error) {
	accounts, err := openAccounts(d.tx, chips)
	for i := 0; err == nil && i < len(chips); i++ {
		err = d.catchUp(accounts[i])
	}
	return accounts, err
}

// catchUp acts on the dates of an account that have passed.
func (d *desk) catchUp(a *account) error {
	for _, row := range a.stored.Subscriptions {
		if row.Due == 0 || row.Due > a.now {
			continue
		}
		s := span{row.Starts, row.Ends}
		a.put(row.Package, s)
		entry := Entry{Actor: scheduleActor, Action: "start", Chip: a.Chip.String(), Detail: s.String(), Result: "started"}
		if s.ended(a.now) {
			entry.Action, entry.Result = "end", "ended"
			d.due.Ended++
		} else {
			d.due.Started++
		}
		i := slices.IndexFunc(d.s.packages, func(p *keyedPackage) bool { return p.ID == row.Package })
		if i < 0 {
			return fmt.Errorf("chip %s has a subscription to package %d, which does not exist; restore the database from a backup", a.Chip, row.Package)
		}
		entry.Package = d.s.packages[i].Name
		if err := d.tx.Log(entry); err != nil {
			return err
		}
	}
	return nil
}
