package feed

import (
	"time"

	"github.com/keyladder/keyladder/ts"
)

const (
	// turnInterval is the least stream time from one turn of a lane to the next.
	turnInterval = 500 * time.Millisecond
	// maxEMMDelay is how long a scrambler may wait for null packets to put EMMs in.
	maxEMMDelay = 1500 * time.Millisecond
	// chunkSize is about how many bytes of sections share packets. It takes three
	// full package-key EMMs, which leave little of their last packet empty.
	chunkSize = 2900
)

// The lanes that have something to send share the bitrate by these weights, byte for byte.
const (
	setsWeight     = 20_000
	freshWeight    = 20_000
	announceWeight = 700
	// Keys come round far more often than pairings: every decoder that was off may need one.
	ownKeysWeight   = 16
	lateKeysWeight  = 200 // of the own keys, while they catch up between announcements
	pairingsWeight  = 3
	rekeyingWeight  = 6   // of the pairings, while an old sender waits for them
	reissuedWeight  = 16  // of the pairings, while every card is being replaced after a breach
	unpairedWeight  = 200 // of the pairings, while nobody can watch without them
	otherKeysWeight = 1
	lingeringWeight = 2
)

const laneCount = 7

// A lane is a source of sections.
type lane interface {
	// take returns nil if nothing is due.
	take(now time.Duration) []byte
}

type share struct {
	lane
	weight int
	served float64 // bytes by weight
}

// A carousel decides which EMMs go out next. It knows only stream time.
type carousel struct {
	bitrate     int
	sendingTime time.Duration // of the largest chunk, and of one that may be ahead of it
	now         time.Duration
	given       time.Duration // the caller's last time

	sets               setLane
	fresh              freshLanes
	announcer          announcer
	pairings           pagedLane
	ownKeys, otherKeys keyLane

	ownKeysLate bool

	shares       [laneCount]*share
	pairingShare *share
	ownKeysShare *share
	level        float64 // what the lane that was served last had had before
}

func (c *carousel) init(p *planner, bitrate int) {
	c.bitrate, c.sendingTime = bitrate, 2*chunkSize*8*time.Second/time.Duration(bitrate)
	c.fresh.init(p)
	c.announcer.planner, p.sealer.planner = p, p
	c.ownKeys, c.otherKeys = keyLane{planner: p, own: true}, keyLane{planner: p}
	c.pairingShare = &share{lane: &c.pairings, weight: pairingsWeight}
	c.ownKeysShare = &share{lane: &c.ownKeys, weight: ownKeysWeight}
	c.shares = [laneCount]*share{
		{lane: &c.sets, weight: setsWeight},
		{lane: &c.fresh.urgent, weight: freshWeight},
		{lane: &c.announcer, weight: announceWeight},
		{lane: &c.fresh.lingering, weight: lingeringWeight},
		c.pairingShare,
		c.ownKeysShare,
		{lane: &c.otherKeys, weight: otherKeysWeight},
	}
}

// advance keeps a clock that starts at 0 and never goes back, as a MUX's does when it restarts.
func (p *planner) advance(now time.Duration) {
	if p.drawn {
		p.now += max(now-p.given, 0)
	}
	p.given = now
}

func (p *planner) weigh() {
	p.pairingShare.weight, p.ownKeysShare.weight = p.pairingsWeight(), ownKeysWeight
	if p.ownKeysLate && p.announcer.choose(p.now) == nil {
		p.ownKeysShare.weight = lateKeysWeight
	}
}

func (p *planner) nextChunk() []byte {
	p.weigh()
	var chunk [][]byte
	var resting [laneCount]bool
	for bytes := 0; bytes < chunkSize; {
		i := p.neediest(resting[:])
		if i < 0 {
			p.levelShares()
			break
		}
		s := p.shares[i]
		p.level, resting[i] = max(p.level, s.served), true
		for bytes < chunkSize {
			section := s.take(p.now)
			if section == nil {
				break
			}
			chunk, bytes = append(chunk, section), bytes+len(section)
			s.served = max(s.served, p.level) + float64(len(section))/float64(s.weight)
		}
	}
	if chunk == nil {
		return nil
	}
	return ts.AppendSections(nil, 0, chunk...)
}

// neediest returns the lane that has had the least for its weight, or -1.
func (c *carousel) neediest(resting []bool) int {
	best := -1
	for i, s := range c.shares {
		if resting[i] {
			continue
		}
		if s.served <= c.level {
			return i // none counts as having had less
		}
		if best < 0 || s.served < c.shares[best].served {
			best = i
		}
	}
	return best
}

// levelShares forgets all debts, once no lane has anything to send.
func (c *carousel) levelShares() {
	c.level = 0
	for _, s := range c.shares {
		s.served = 0
	}
}

func size(sections [][]byte) (bytes int) {
	for _, section := range sections {
		bytes += len(section)
	}
	return bytes
}
