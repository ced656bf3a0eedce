package feed

import (
	"context"
	"errors"
	"math/rand/v2"
	"reflect"
	"slices"
	"time"

	"github.com/keyladder/keyladder/internal/message/fault"
	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/internal/operator/store"
)

const (
	// keepInterval is also how far a report lags: by then, what it speaks of has left the process.
	keepInterval = time.Second
	// progressInterval is how often the mere progress of the pairings is worth a write.
	progressInterval = 10 * time.Second
	// refreshInterval keeps the report of an uneventful run from looking abandoned.
	refreshInterval = 30 * time.Minute
	lastWriteTime   = 2 * time.Second
)

// A keeper writes the scrambler's report into the head-end or, if that may only
// be read, into a file. It has a connection of its own, since a write may wait long.
//
// A run supersedes the earlier reports of its name. If their writer is still
// running it notices, and reports again. So even scramblers that have no names keep
// a report each, and one that restarts goes by the one that is furthest behind.
type keeper struct {
	connection
	feed  *Feed
	wake  bell
	notes notes
	// Whether the head-end has refused a report, and a change to its keys.
	local, mayNotUpdate bool

	name       string
	run        int64
	superseded []int64
	stored     *operator.Airing // the last that was written, or an only predecessor's
	lagging    *operator.Airing
	lookedAt   time.Time
	markLeft   bool
	retired    uint32 // the last generation whose pairings it has called aired, for a pair
	warned     bool
}

func newKeeper(feed *Feed, place connection, options Options) *keeper {
	place.options.Log = nil // that it waits for a writer is no news
	return &keeper{
		connection: place, feed: feed, wake: newBell(), name: options.Name, run: rand.Int64(),
		notes: notesOf(options.StateDir, place.location, feed.id),
	}
}

// recall finds the reports that this run starts from.
func (k *keeper) recall(ctx context.Context, c *connection) (from past, err error) {
	err = c.view(ctx, func(tx *store.Tx) error {
		shared, err := operator.ReadAirings(tx)
		if err != nil {
			return err
		}
		keys, err := operator.ReadKeys(tx)
		if err == nil {
			from = k.choose(slices.DeleteFunc(operator.UnsealAirings(tx, k.notes.read()), func(a operator.Airing) bool { return isAhead(a, keys) }), shared)
		}
		return err
	})
	return from, err
}

// isAhead finds a note from before a backup was restored, whose epochs will be given out again.
func isAhead(a operator.Airing, keys *operator.Keys) bool {
	return a.NewestSender > keys.Newest().Number || slices.ContainsFunc(a.Keys, func(key operator.AiredKey) bool {
		epoch, exists := keys.Mark.Epochs[key.Package]
		return exists && key.Epoch > epoch
	})
}

// choose takes the reports of this name. A new multiplex takes the latest of the others, from which its viewers come.
func (k *keeper) choose(local, shared []operator.Airing) past {
	for _, airings := range [][]operator.Airing{local, shared} {
		own := slices.DeleteFunc(slices.Clone(airings), func(a operator.Airing) bool { return a.Name != k.name })
		for _, a := range own {
			k.superseded = append(k.superseded, a.Run)
		}
		if len(own) == 1 {
			k.stored = &own[0]
		}
		if len(own) > 0 {
			return past{own, true}
		}
	}
	others := slices.Concat(local, shared)
	slices.SortFunc(others, func(a, b operator.Airing) int { return b.Reported.Compare(a.Reported) })
	return past{airings: slices.DeleteFunc(slices.Clone(others), func(a operator.Airing) bool {
		return others[0].Reported.Sub(a.Reported) > 2*refreshInterval
	})}
}

func (k *keeper) keepOn(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(keepInterval / 4):
		case <-k.wake:
		}
		k.keep(ctx)
	}
}

func (k *keeper) keep(ctx context.Context) {
	err := errors.Join(k.bringForward(ctx), k.retireForPair(ctx))
	if now := k.feed.clock(); now.Sub(k.lookedAt).Abs() >= keepInterval {
		k.lookedAt = now
		err = errors.Join(err, k.look(ctx), k.lookAtOthers(ctx))
	}
	if ctx.Err() == nil {
		k.tell(err)
	}
}

func (k *keeper) look(ctx context.Context) error {
	current, mark, trouble := k.observe()
	if errors.Is(trouble, operator.ErrGoneBack) {
		return k.leaveMark(ctx, mark)
	}
	report := k.lagging
	k.lagging, k.markLeft = current, false
	if trouble != nil || report == nil {
		return nil
	}
	if present, err := k.isPresent(ctx); err != nil || present && !k.isNews(*report, progressInterval) {
		return err
	}
	return k.write(ctx, *report)
}

// observe returns no report until the stream has begun.
func (k *keeper) observe() (current *operator.Airing, mark operator.Mark, trouble error) {
	k.feed.plan(func(p *planner) {
		if trouble, mark = k.feed.trouble, p.head.Mark; p.drawn {
			current = new(p.airing())
		}
	})
	return current, mark, trouble
}

// isNews compares a report with the stored one. Progress counts only once that has some age.
func (k *keeper) isNews(a operator.Airing, age time.Duration) bool {
	if k.stored == nil {
		return true
	}
	since := k.feed.clock().Sub(k.stored.Reported).Abs()
	a.Run, a.Name, a.Reported = k.stored.Run, k.stored.Name, k.stored.Reported
	if since < age {
		a.NextPairing = k.stored.NextPairing
	}
	return since >= refreshInterval || !reflect.DeepEqual(a, *k.stored)
}

func (k *keeper) isPresent(ctx context.Context) (present bool, err error) {
	if k.local {
		return k.notes.has(k.run), nil
	}
	err = k.view(ctx, func(tx *store.Tx) error {
		present, err = tx.HasAiring(k.run)
		return err
	})
	return present, err
}

// finish writes the last report. A short run that changed nothing writes none.
func (k *keeper) finish() {
	defer k.disconnect()
	ctx, cancel := context.WithTimeout(context.Background(), lastWriteTime)
	defer cancel()
	current, _, trouble := k.observe()
	if current == nil || trouble != nil {
		return
	}
	err := k.bringForward(ctx)
	if k.isNews(*current, 0) || len(k.superseded) > 1 {
		err = errors.Join(err, k.write(ctx, *current))
	}
	k.tell(err)
}

func (k *keeper) tell(err error) {
	if err != nil && !k.warned {
		k.feed.log.Warn("cannot keep a report of what has been aired, so after a restart older keys are on air again for a while", "error", err, fault.GiveStateDir.Attr())
	}
	k.warned = k.warned || err != nil
}
