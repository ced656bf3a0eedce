package feed

import (
	"context"
	"slices"
	"time"

	"github.com/keyladder/keyladder/ecm"
	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/internal/operator/store"
)

// The viewers of another scrambler may change to this multiplex at any moment. So an old
// key or sender also waits, for a bounded time, until the others have aired its successor.

// maxSilence is how long a scrambler may take to restart, and still be waited for in a re-key.
const maxSilence = time.Minute

// lookAtOthers reads their reports, unless the carousel is so short that no viewer can be behind.
func (k *keeper) lookAtOthers(ctx context.Context) error {
	var matters bool
	k.feed.plan(func(p *planner) {
		announcing := len(p.senders.live) > 1 || len(p.announcer.queue) > 0
		if matters = announcing && k.feed.trouble == nil && !p.turnsAtFullSpeed(); !matters {
			p.others = nil
		}
	})
	if !matters {
		return nil
	}
	return k.view(ctx, func(tx *store.Tx) error {
		others, err := operator.ReadAirings(tx)
		others = slices.DeleteFunc(others, func(a operator.Airing) bool { return a.Run == k.run || slices.Contains(k.superseded, a.Run) })
		k.feed.plan(func(p *planner) { p.others = others })
		return err
	})
}

// othersAreAnnouncing reports whether another scrambler has begun a key, and not yet aired it once.
func (p *planner) othersAreAnnouncing(id ecm.KeyID) bool {
	return slices.ContainsFunc(p.others, func(other operator.Airing) bool {
		var hasOlder, waits bool
		for _, key := range other.Keys {
			if key.Package == id.Package {
				hasOlder = hasOlder || key.Epoch < id.Epoch
				waits = waits || key.Epoch == id.Epoch && !key.Announced
			}
		}
		return hasOlder && waits
	})
}

// lacksPairings reports whether another scrambler is still in its first turn of the new
// pairings. One that has stopped reporting its progress holds nobody up.
func (p *planner) lacksPairings(other operator.Airing) bool {
	newest := p.senders.newest().Number
	hasAired := other.NewestSender >= newest && (other.PairingPasses > 0 || other.OldestSender >= newest)
	return !hasAired && p.wall().Sub(other.Reported) < maxSilence
}
