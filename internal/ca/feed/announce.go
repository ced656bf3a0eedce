package feed

import (
	"cmp"
	"slices"
	"time"

	"github.com/keyladder/keyladder/ecm"
	"github.com/keyladder/keyladder/internal/operator"
)

// announcedPasses lets a decoder miss a packet, or change multiplex, and still have a key in time.
const announcedPasses = 2

// passes holds when each sending of something new ended.
type passes []time.Duration

// aired reports whether n passes must have left the scrambler. The first always
// has by then, and a later one too unless null packets are scarce.
func (p passes) aired(n int, c *carousel) bool {
	if len(p) < n {
		return false
	}
	return c.now >= max(p[0], p[n-1]-turnInterval)+maxEMMDelay+c.sendingTime
}

// An announcement is the airing of a new package key.
type announcement struct {
	life   *packageLife
	key    ecm.PackageKey
	passes passes
	begun  bool
	block  int      // the next of this pass
	rest   [][]byte // of the last block

	dueAt time.Duration
	// Until slotEnd slower scramblers are still at it. From patienceEnd on, one pass is enough.
	slotEnd, patienceEnd time.Duration
}

// An announcer is the lane of the announcements. A first pass never waits for a second one.
type announcer struct {
	planner *planner
	queue   []*announcement
}

// add never restarts an announcement for a newer key. With a steady flow of
// cancellations it would otherwise never end, and nobody would be shut out.
func (r *announcer) add(life *packageLife, key pendingKey) {
	i := slices.IndexFunc(r.queue, func(a *announcement) bool { return a.life == life && !a.begun })
	if i < 0 {
		i = len(r.queue)
		r.queue = append(r.queue, &announcement{life: life, dueAt: key.dueAt})
	}
	a := r.queue[i]
	a.key, a.slotEnd, a.patienceEnd = key.Key, key.dueAt+key.Slot, key.dueAt+operator.Patience(key.Rotation)
}

func (r *announcer) withdraw(overtaken func(*announcement) bool) {
	r.queue = slices.DeleteFunc(r.queue, overtaken)
}

// finished removes and returns the announcements after which the older keys may go.
func (r *announcer) finished() (over []*announcement) {
	c := &r.planner.carousel
	r.withdraw(func(a *announcement) bool {
		if a.isOver(c) {
			over = append(over, a)
			return true
		}
		return false
	})
	return over
}

func (a *announcement) isOver(c *carousel) bool {
	switch {
	case !a.life.hasMembersFrom(0):
		return true
	case c.now < a.slotEnd+maxEMMDelay:
		return false
	case c.now >= a.patienceEnd:
		return a.passes.aired(1, c)
	}
	return a.passes.aired(announcedPasses, c)
}

func (r *announcer) take(now time.Duration) []byte {
	for {
		a := r.choose(now)
		if a == nil {
			return nil
		}
		if section := r.sectionOf(a, now); section != nil {
			return section
		}
	}
}

// choose goes on with what it has begun. Of several that wait, the multiplex's own packages go first.
func (r *announcer) choose(now time.Duration) (best *announcement) {
	for _, a := range r.queue {
		n := len(a.passes)
		if n == announcedPasses || n > 0 && now < a.passes[n-1]+turnInterval {
			continue
		}
		if best == nil || cmp.Or(n-len(best.passes), rank(a.block > 0)-rank(best.block > 0), rank(a.life.own)-rank(best.life.own), cmp.Compare(a.dueAt, best.dueAt)) < 0 {
			best = a
		}
	}
	return best
}

// rank puts what is true first.
func rank(preferred bool) int {
	if preferred {
		return 0
	}
	return 1
}

// sectionOf returns nil only if the package has no members left to tell.
func (r *announcer) sectionOf(a *announcement, now time.Duration) (section []byte) {
	a.begun = true
	if len(a.rest) == 0 {
		a.rest, a.block = r.planner.sealer.blockFrom(a.life, a.key, a.block)
	}
	if len(a.rest) > 0 {
		section, a.rest = a.rest[0], a.rest[1:]
	}
	if len(a.rest) == 0 && !a.life.hasMembersFrom(a.block) {
		a.passes, a.block = append(a.passes, now), 0
	}
	return section
}
