package feed

import (
	"slices"
	"sync/atomic"
	"time"
)

const (
	// announcedPasses lets a decoder miss a packet and still have a key in time.
	announcedPasses = 2
	// The changes that may wait to go out first. Beyond that the oldest are left to the lanes.
	maxRecentChanges = 256
	maxRecentBytes   = 8 << 20
)

// An announcement is the sending of something new, twice over.
type announcement struct {
	passes   int
	lastPass time.Duration // when it ended
	done     atomic.Bool   // it has been on air
}

func (a *announcement) over() bool { return a != nil && a.done.Load() }

func (a *announcement) endPass(now time.Duration) (last bool) {
	a.passes, a.lastPass = a.passes+1, now
	return a.passes >= announcedPasses
}

// A change is some sections that go ahead of the lanes.
type change struct {
	*announcement
	sections [][]byte
	sent     int
	bytes    int
	awaited  bool // a key is not used until it is over, so it may not be dropped
}

// recentChanges serve a chunk each in turn, so that a long one holds up no short one.
type recentChanges []*change

func (r *recentChanges) take(now time.Duration) [][]byte {
	i := slices.IndexFunc(*r, func(c *change) bool {
		return c.passes == 0 || c.sent > 0 || elapsed(c.lastPass, now, turnInterval)
	})
	if i < 0 {
		return nil
	}
	c := (*r)[i]
	*r = slices.Delete(*r, i, i+1)
	rest := c.sections[c.sent:]
	chunk := rest[:max(1, len(fitting(rest, chunkSize)))]
	if c.sent = (c.sent + len(chunk)) % len(c.sections); c.sent > 0 || !c.endPass(now) {
		*r = append(*r, c)
	}
	return chunk
}

func (r *recentChanges) add(c *change) {
	count, bytes := 0, 0
	*r = slices.Insert(*r, 0, c)
	*r = slices.DeleteFunc(*r, func(other *change) bool {
		if other.awaited {
			return false
		}
		count, bytes = count+1, bytes+other.bytes
		return other != c && (count > maxRecentChanges || bytes > maxRecentBytes)
	})
}

// sendFirst puts sections ahead of the lanes.
func (c *carousel) sendFirst(sections [][]byte) {
	if len(sections) == 0 {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.recent.add(&change{announcement: new(announcement), sections: sections, bytes: size(sections)})
}

// announce is sendFirst for the EMMs of a key that waits to be used.
func (c *carousel) announce(sections [][]byte) *announcement {
	c.mu.Lock()
	defer c.mu.Unlock()
	a := new(announcement)
	if len(sections) == 0 {
		a.done.Store(true)
		c.news = true
		return a
	}
	c.recent.add(&change{announcement: a, sections: sections, awaited: true})
	c.settling = append(c.settling, a)
	return a
}

// announcePairings starts the pairings from the top.
func (c *carousel) announcePairings() *announcement {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.forget(c.pairings.counts)
	c.pairings.counts = new(announcement)
	c.pairings.restart()
	c.settling = append(c.settling, c.pairings.counts)
	return c.pairings.counts
}

// withdraw ends an announcement that has been overtaken.
func (c *carousel) withdraw(a *announcement) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.forget(a)
}

func (c *carousel) forget(a *announcement) {
	c.recent = slices.DeleteFunc(c.recent, func(other *change) bool { return other.announcement == a })
	c.settling = slices.DeleteFunc(c.settling, func(other *announcement) bool { return other == a })
}

// settle ends the announcements that must have left the scrambler.
func (c *carousel) settle(now time.Duration) {
	c.settling = slices.DeleteFunc(c.settling, func(a *announcement) bool {
		if a.passes < announcedPasses || !elapsed(a.lastPass, now, c.settleTime) {
			return false
		}
		a.done.Store(true)
		c.news = true
		c.callAttention()
		return true
	})
}

// takeNews reports whether an announcement has ended since it was last asked.
func (c *carousel) takeNews() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	news := c.news
	c.news = false
	return news
}
