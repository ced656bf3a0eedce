package operator

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/operator/store"
	"github.com/keyladder/keyladder/klad"
)

// Backup writes the head-end as it is at one moment to a file, while everything runs.
// The file reveals no secret, and is of no use, without the key file.
func (h *Headend) Backup(ctx context.Context, path string) error { return h.db.Backup(ctx, path) }

// RestoreOptions are those of [Restore].
type RestoreOptions struct {
	store.Options
	DryRun   bool
	Progress func(done, total int64)
}

// Restored is what a restore came to.
type Restored struct {
	// Taken is the time of the backup's last log entry, or zero if it has no log.
	Taken time.Time
	// Anew says that no head-end was left, so that all which came after the backup is lost.
	Anew bool
	// SetAside is the new name of a database that was damaged.
	SetAside string
	KeyFile  string
	Cards    int // in the backup

	// These are for a head-end that was still there.
	Counts          // of subscriptions and suspensions
	PackagesRemoved int
	CardsBack       int // that it had dropped
	CardsReissued   int // those of them that it could not take back as they were
}

// Restore brings a backup back, and re-keys so that no key that was used since gets
// a second meaning. Scramblers and servers may run on.
//
// A head-end that is still there gets the backup's packages, subscriptions, suspensions
// and customers. What must not go back stays: its log, tokens, revocations and cards.
func Restore(ctx context.Context, path, location string, options RestoreOptions) (result Restored, err error) {
	h, err := Open(ctx, location, options.Options)
	damaged := errors.Is(err, store.ErrDamaged)
	if result.Anew = damaged || errors.Is(err, store.ErrMissing); err != nil && !result.Anew {
		return result, err
	}
	defer func() {
		if h != nil {
			h.Close()
		}
	}()
	backup, err := store.OpenBackup(ctx, store.Headend, path, location, options.Options, !result.Anew)
	if err != nil {
		return result, err
	}
	defer backup.Close()
	var lost Mark
	err = backup.View(ctx, func(tx *store.Tx) (err error) {
		lost, err = result.survey(tx, backup.KeyFile())
		return err
	})
	if err != nil || result.Anew && options.DryRun {
		return result, err
	}
	if damaged {
		if result.SetAside, err = store.SetAside(store.Headend, location); err != nil {
			return result, err
		}
	}
	// With the mark in it, the new store is refused by all until it has been re-keyed.
	if result.Anew {
		if h, err = newHeadend(store.CreateFrom(ctx, backup, location, options.Options, lost.beginBranch)); err != nil {
			return result, err
		}
	}
	h.DryRun, h.Progress, result.KeyFile = options.DryRun, options.Progress, h.KeyFile()
	return result, h.restore(ctx, backup, &result)
}

func (m Mark) beginBranch(tx *store.Tx) error {
	return errors.Join(m.Leave(tx), tx.PutSecret(branchSecret, klad.NewSecret()))
}

// survey describes a backup, and returns how far the head-end may have come since.
func (r *Restored) survey(tx *store.Tx, keyFile string) (lost Mark, err error) {
	s, err := loadState(tx)
	if err != nil {
		return lost, err
	}
	if r.Cards, err = tx.CountCards(s.firstValidCard(), s.NextCard); err != nil {
		return lost, err
	}
	if tx.Upgraded() {
		err = tx.EachEntry(LogFilter{NewestFirst: true}, 1, func(last Entry) error {
			r.Taken = last.Time
			return nil
		})
	}
	// A mark may be missing, or be older than the last change.
	return s.mark(tx.Revision()).highest(s.furthestMark(keyFile)).outrun(tx.Now().Sub(s.newest().Created)), err
}

// outrun guesses at a mark beyond any that can have been reached in some time.
func (m Mark) outrun(elapsed time.Duration) Mark {
	elapsed = max(elapsed, 0)
	m.Revision += 1<<20 + elapsed.Milliseconds()
	m.Generation += 16 + uint32(elapsed.Hours())
	m.NextPackage += 64
	m.NextCard += min(1024+m.NextCard/16, (emm.MaxCard+1-m.NextCard)/2)
	for id := range m.Epochs {
		m.Epochs[id] += 1024 + uint32(elapsed.Seconds())
	}
	return m
}

func (h *Headend) restore(ctx context.Context, backup *store.DB, result *Restored) error {
	entry := &Entry{Action: "headend restore", Detail: "from a backup without a log"}
	if !result.Taken.IsZero() {
		entry.Detail = "to " + result.Taken.Format(time.RFC3339)
	}
	return h.mend(ctx, entry, func(tx *store.Tx, s *state) error {
		if !result.Anew {
			err := backup.View(ctx, func(from *store.Tx) error { return h.newDesk(tx, s).rollBack(from, result) })
			if err != nil || h.DryRun {
				return err
			}
			entry.Result = fmt.Sprintf("added %d, changed %d, removed %d", result.Added, result.Changed, result.Removed)
		}
		return h.rekey(tx, s, Mark{})
	})
}
