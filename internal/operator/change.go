package operator

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/keyladder/keyladder/internal/operator/store"
)

// An Entry is one line of the log.
type Entry = store.Entry

// errUndo ends a transaction that has not failed, but is not to be kept.
var errUndo = errors.New("undone")

// update makes one change, and logs it in the same transaction. change may fill
// in the entry's Detail and Result. If it refuses, the log says that instead.
func (h *Headend) update(ctx context.Context, entry *Entry, change func(*store.Tx, *state) error) error {
	var refused error
	err := h.transact(ctx, func(tx *store.Tx, s *state) error {
		if refused = change(tx, s); refused != nil {
			return refused
		}
		entry.Result = cmp.Or(entry.Result, "done")
		return tx.Log(h.noting(*entry))
	})
	if refused == nil || errors.Is(refused, errUndo) || errors.Is(refused, store.ErrUnavailable) || h.DryRun {
		return err
	}
	entry.Result = refusedResult(refused)
	calm := *h
	calm.Emergency, calm.Foresee = false, nil
	if unlogged := calm.transact(ctx, func(tx *store.Tx, _ *state) error { return tx.Log(h.noting(*entry)) }); unlogged != nil && ctx.Err() == nil {
		return errors.Join(err, unlogged)
	}
	return err
}

func refusedResult(err error) string { return fmt.Sprintf("refused: %.300v", err) }

// noting adds to an entry how the change was asked for.
func (h *Headend) noting(e Entry) Entry {
	if h.Emergency {
		e.Detail = joinDetails(e.Detail, "emergency")
	}
	return e
}

func joinDetails(first, second string) string {
	if first == "" || second == "" {
		return first + second
	}
	return first + ", " + second
}

// Change is for records that another package keeps in the head-end's store. It
// runs change and logs the entry in one transaction.
func (h *Headend) Change(ctx context.Context, entry *Entry, change func(*store.Tx) error) error {
	return h.update(ctx, entry, func(tx *store.Tx, _ *state) error { return change(tx) })
}

// Read is the reader that goes with [Headend.Change].
func (h *Headend) Read(ctx context.Context, read func(*store.Tx) error) error {
	return h.db.View(ctx, func(tx *store.Tx) error {
		if !tx.Upgraded() {
			return errors.New("the head-end was stored by an earlier release, and has no such records yet; open it once as a user who may write to it")
		}
		return read(tx)
	})
}

// transact refuses a database that has gone back.
func (h *Headend) transact(ctx context.Context, change func(*store.Tx, *state) error) error {
	return h.write(ctx, func(tx *store.Tx, s *state) error {
		if err := s.checkMark(tx, readMark(s.markPath(h.KeyFile()))); err != nil {
			return err
		}
		return change(tx, s)
	})
}

// mend is update for a change that takes such a database forward again.
func (h *Headend) mend(ctx context.Context, entry *Entry, change func(*store.Tx, *state) error) error {
	return h.write(ctx, func(tx *store.Tx, s *state) error {
		if err := change(tx, s); err != nil {
			return err
		}
		entry.Result = cmp.Or(entry.Result, "done")
		return tx.Log(h.noting(*entry))
	})
}

// write is the only way to the store's writer. It saves what change does to the
// settings and to the members of packages, and commits nothing that is not logged.
func (h *Headend) write(ctx context.Context, change func(*store.Tx, *state) error) error {
	var committed func()
	err := h.db.Update(ctx, func(tx *store.Tx) error {
		tx.Actor = h.actor
		s, err := loadState(tx)
		if err != nil {
			return err
		}
		settings, before := s.Settings, s.mark(tx.Revision())
		if h.Emergency {
			s.Emergencies++
		}
		if err := change(tx, s); err != nil {
			return err
		}
		if err := h.saveMembers(tx, s); err != nil {
			return err
		}
		if h.Foresee != nil {
			if err := h.foresee(tx, s, before); err != nil {
				return err
			}
		}
		if s.Emergencies != settings.Emergencies {
			if err := tx.DeleteRotations(); err != nil {
				return err
			}
		}
		committed = func() { s.mark(tx.Revision() + 1).save(s.markPath(h.KeyFile())) }
		switch {
		case h.DryRun:
			return errUndo
		case !tx.Logged():
			return errors.New("a change without a log entry was not kept")
		case s.Settings == settings:
			return nil
		}
		return tx.PutSettings(s.Settings)
	})
	if errors.Is(err, errUndo) {
		return nil
	} else if err == nil {
		committed()
	}
	return err
}
