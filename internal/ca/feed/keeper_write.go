package feed

import (
	"context"
	"errors"

	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/internal/operator/store"
)

// annotate and update write to the head-end, unless it is known to refuse. A role may be allowed just the first.
func (k *keeper) annotate(ctx context.Context, write func(*store.Tx) error) error {
	return k.unless(ctx, &k.local, func(db *store.DB) error { return db.Annotate(ctx, write) })
}

func (k *keeper) update(ctx context.Context, write func(*store.Tx) error) error {
	return k.unless(ctx, &k.mayNotUpdate, func(db *store.DB) error { return db.Update(ctx, write) })
}

func (k *keeper) unless(ctx context.Context, refused *bool, write func(*store.DB) error) error {
	if *refused {
		return nil
	}
	err := k.use(ctx, write)
	if *refused = errors.Is(err, store.ErrReadOnly); *refused {
		return nil
	}
	return err
}

func (k *keeper) write(ctx context.Context, a operator.Airing) error {
	a.Run, a.Name, a.Reported = k.run, k.name, k.feed.clock()
	err := k.annotate(ctx, func(tx *store.Tx) error { return tx.PutAiring(k.run, a.Reported, a.Seal(tx), k.superseded) })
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
	return k.update(ctx, func(tx *store.Tx) error { return operator.BringForward(tx, early, emergencies) })
}

// leaveMark makes a database that has gone back refuse changes, wherever they come from.
func (k *keeper) leaveMark(ctx context.Context, mark operator.Mark) error {
	if k.markLeft {
		return nil
	}
	k.disconnect() // it may be the file that was replaced
	err := k.annotate(ctx, mark.Leave)
	k.markLeft = err == nil
	return err
}
