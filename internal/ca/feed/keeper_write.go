package feed

import (
	"context"
	"errors"

	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/internal/operator/store"
)

// inHeadend runs a write, unless the head-end is known to refuse it.
func (k *keeper) inHeadend(ctx context.Context, write func(*store.DB) error) error {
	if k.local {
		return nil
	}
	err := k.use(ctx, write)
	if errors.Is(err, store.ErrReadOnly) {
		k.local = true
		return nil
	}
	return err
}

func (k *keeper) write(ctx context.Context, a operator.Airing) error {
	a.Run, a.Name, a.Reported = k.run, k.name, k.feed.clock()
	err := k.inHeadend(ctx, func(db *store.DB) error {
		return db.Annotate(ctx, func(tx *store.Tx) error { return tx.PutAiring(k.run, a.Reported, a.Seal(tx), k.superseded) })
	})
	if err == nil && k.local {
		var sealed []byte
		err = k.view(ctx, func(tx *store.Tx) error {
			sealed = a.Seal(tx)
			return nil
		})
		if err == nil {
			err = k.notes.write(k.run, sealed)
		}
	}
	if err == nil {
		k.notes.remove(k.superseded)
		k.stored, k.superseded = &a, nil
	}
	return err
}

// bringForward tells the head-end of the keys that went on air before their slot.
// If that fails, other scramblers come to a later key in its time.
func (k *keeper) bringForward(ctx context.Context) error {
	var early []store.Rotation
	var emergencies uint64
	k.feed.plan(func(p *planner) {
		if p.drawn && k.feed.trouble == nil {
			early, emergencies, p.early = p.early, p.head.Emergencies, nil
		}
	})
	if len(early) == 0 {
		return nil
	}
	return k.inHeadend(ctx, func(db *store.DB) error {
		return db.Update(ctx, func(tx *store.Tx) error { return operator.BringForward(tx, early, emergencies, k.feed.clock()) })
	})
}

// leaveMark makes a database that has gone back refuse changes, wherever they come from.
func (k *keeper) leaveMark(ctx context.Context, mark operator.Mark) error {
	if k.markLeft {
		return nil
	}
	k.disconnect() // it may be the file that was replaced
	err := k.inHeadend(ctx, func(db *store.DB) error { return db.Annotate(ctx, mark.Leave) })
	k.markLeft = err == nil
	return err
}
