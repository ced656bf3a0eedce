package feed

import (
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/ts"
)

const (
	// turnInterval is the least stream time from one turn of a lane to the next.
	turnInterval = 500 * time.Millisecond
	// maxEMMDelay is how long a scrambler may wait for null packets to put EMMs in.
	maxEMMDelay = 1500 * time.Millisecond
	// chunkSize is about how many bytes of sections share packets.
	chunkSize = 1400
	// recentShare is how many chunks recent changes get for each one of the lanes.
	recentShare = 3
	// sectionBytesPerPacket allows for a pointer field and stuffing in every packet.
	sectionBytesPerPacket = 180
)

// A carousel decides which EMMs go out next. Three lanes take turns, so that
// package keys come round often however long the pairings take, and recent
// changes go ahead of them all. It knows only stream time.
type carousel struct {
	// attention asks the feed's goroutine for a page, or tells it of an announcement that is over.
	attention chan struct{}

	mu                   sync.Mutex
	sets, pairings, keys lane
	setUsers             map[string]int // how many ECMs name each sender-keys EMM
	nextLane             int
	recent               recentChanges
	streak               int // chunks of recent changes since the lanes had one
	settling             []*announcement
	settleTime           time.Duration
	news                 bool
}

func newCarousel(bitrate int) *carousel {
	// Counted from the last pass, which ends a turnInterval after the first. So the
	// first is always on air in time, and the last too unless null packets are scarce.
	sending := time.Duration(2*chunkSize*8) * time.Second / time.Duration(bitrate)
	return &carousel{attention: make(chan struct{}, 1), setUsers: map[string]int{}, settleTime: maxEMMDelay - turnInterval + sending}
}

// elapsed is also true if the clock has gone back, as it does when a MUX restarts.
func elapsed(since, now, interval time.Duration) bool { return now < since || now-since >= interval }

func (c *carousel) next(now time.Duration) []byte {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.settle(now)
	var chunk [][]byte
	if c.streak < recentShare {
		chunk = c.recent.take(now)
	}
	if c.streak++; chunk == nil {
		if chunk, c.streak = c.takeFromLanes(now), 0; chunk == nil {
			chunk = c.recent.take(now)
		}
	}
	if chunk == nil {
		return nil
	}
	return ts.AppendSections(nil, 0, chunk...)
}

func (c *carousel) takeFromLanes(now time.Duration) (chunk [][]byte) {
	lanes, bytes, wanted := [...]*lane{&c.sets, &c.pairings, &c.keys}, 0, c.pairings.wanted()
	for i := 0; i < len(lanes) && bytes < chunkSize; i++ {
		current := lanes[c.nextLane]
		c.nextLane = (c.nextLane + 1) % len(lanes)
		for bytes < chunkSize {
			section := current.take(now)
			if section == nil {
				break
			}
			chunk, bytes = append(chunk, section), bytes+len(section)
		}
	}
	if now := c.pairings.wanted(); now != 0 && now != wanted {
		c.callAttention()
	}
	return chunk
}

func (c *carousel) callAttention() {
	select {
	case c.attention <- struct{}{}:
	default:
	}
}

// opening returns all that a new decoder needs, if that fits. Otherwise package
// keys get up to half of the room, and the newest cards the rest.
func (c *carousel) opening(maxPackets int) []byte {
	c.mu.Lock()
	defer c.mu.Unlock()
	room := maxPackets * sectionBytesPerPacket
	sets := fitting(c.sets.first.sections, room)
	room -= size(sets)
	pairings := fitting(c.pairings.first.sections, room-size(fitting(c.keys.first.sections, room/2)))
	keys := fitting(c.keys.first.sections, room-size(pairings))
	return ts.AppendSections(nil, 0, slices.Concat(sets, pairings, keys)...)
}

func fitting(sections [][]byte, room int) [][]byte {
	for i, section := range sections {
		if room -= len(section); room < 0 {
			return sections[:i]
		}
	}
	return sections
}

func size(sections [][]byte) (bytes int) {
	for _, section := range sections {
		bytes += len(section)
	}
	return bytes
}

// load gives the lanes their contents from the next turn on or, in an emergency, at once.
func (c *carousel) load(pairings page, keys [][]byte, emergency bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.pairings.first, c.keys.first = pairings, page{sections: keys}
	if emergency {
		c.keys.restart()
	}
}

// holdSets keeps a sender-keys EMM on air for as long as an ECM names it.
func (c *carousel) holdSets(hold, release [][]byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	changed := false
	for _, set := range hold {
		c.setUsers[string(set)]++
		changed = changed || c.setUsers[string(set)] == 1
	}
	if changed {
		c.nextLane, c.streak = 0, recentShare // a new set goes out with the very next chunk
	}
	for _, set := range release {
		if c.setUsers[string(set)]--; c.setUsers[string(set)] == 0 {
			delete(c.setUsers, string(set))
			changed = true
		}
	}
	if changed {
		c.sets = lane{}
		for _, set := range slices.Sorted(maps.Keys(c.setUsers)) {
			c.sets.first.sections = append(c.sets.first.sections, []byte(set))
		}
	}
}

func (c *carousel) wantedPage() emm.CardNumber {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.pairings.wanted()
}

func (c *carousel) deliverPage(next page) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.pairings.fetched = &next
}
