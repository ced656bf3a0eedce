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
	// Until othersEnd slower scramblers may still be at it. From patienceEnd on, one pass is enough.
	othersEnd, patienceEnd time.Duration
}

// An announcer is the lane of the announcements. First passes go in the order of the
// timetable, so that all multiplexes air a key before any of them retires the one before.
type announcer struct {
	planner *planner
	queue   []*announcement
}

// add never restarts an announcement for a newer key. With a steady flow of
// cancellations it would otherwise never end, and nobody would be shut out.
func (r *announcer) add(life *packageLife, key pendingKey) *announcement {
	i := slices.IndexFunc(r.queue, func(a *announcement) bool { return a.life == life && !a.begun })
	if i < 0 {
		i = len(r.queue)
		r.queue = append(r.queue, &announcement{life: life, dueAt: key.dueAt})
	}
	a := r.queue[i]
	a.key, a.patienceEnd = key.Key, key.dueAt+operator.Patience(key.Rotation)
	// A slot is an estimate, and another scrambler may hear of it later.
	slotEnd := key.dueAt + key.Slot
	a.othersEnd = max(slotEnd, min(slotEnd+key.Slot+2*pollInterval, a.patienceEnd))
	return a
}

// hasAired reports whether a whole pass of a key that is being announced has left the scrambler.
func (r *announcer) hasAired(key ecm.PackageKey) bool {
	return slices.ContainsFunc(r.queue, func(a *announcement) bool { return a.key == key && a.passes.aired(1, &r.planner.carousel) })
}

func (r *announcer) withdraw(overtaken func(*announcement) bool) {
	r.queue = slices.DeleteFunc(r.queue, overtaken)
}

// finished removes and returns the announcements after which the older keys may go.
func (r *announcer) finished() (over []*announcement) {
	r.withdraw(func(a *announcement) bool {
		if a.isOver(r.planner) {
			over = append(over, a)
			return true
		}
		return false
	})
	return over
}

func (a *announcement) isOver(p *planner) bool {
	c := &p.carousel
	switch {
	case !a.life.hasMembersFrom(0):
		return true
	case c.now < a.othersEnd+maxEMMDelay:
		return false
	case c.now >= a.patienceEnd:
		return a.passes.aired(1, c)
	}
	return a.passes.aired(announcedPasses, c) && !p.othersAreAnnouncing(a.key.ID)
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

// choose returns the announcement to send from, or nil.
func (r *announcer) choose(now time.Duration) (best *announcement) {
	for _, a := range r.queue {
		n := len(a.passes)
		rests := n == announcedPasses || n > 0 && now < a.passes[n-1]+turnInterval
		if rests || r.planner.ownKeysLate && !a.isPressing(now) {
			continue
		}
		if best == nil || a.compare(best) < 0 {
			best = a
		}
	}
	return best
}

// isPressing is false for what may wait for the repeats of the multiplex's own keys: a
// second pass, and the key of another's package that is too late for its viewers anyway.
func (a *announcement) isPressing(now time.Duration) bool {
	return len(a.passes) == 0 && (a.life.own || now < a.patienceEnd)
}

// compare goes on with what has begun. Of the keys that were due before this run,
// or at one moment, the multiplex's own go first, and so do their second passes.
func (a *announcement) compare(b *announcement) int {
	byTimetable := cmp.Compare(max(a.dueAt, 0), max(b.dueAt, 0))
	if len(a.passes) > 0 {
		byTimetable = 0
	}
	return cmp.Or(len(a.passes)-len(b.passes), rank(a.block > 0)-rank(b.block > 0),
		byTimetable, rank(a.life.own)-rank(b.life.own), cmp.Compare(a.dueAt, b.dueAt))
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
		a.passes, a.block, a.life.airedAt = append(a.passes, now), 0, now
	}
	return section
}
