package feed

import "time"

// An own package is late once it has waited for this much of a quiet turn, and some slack.
const (
	lateTurns = 1.25
	lateSlack = 2 * time.Second
)

// A keyLane repeats the newest keys of the multiplex's own packages, or of the others,
// for decoders that were off or that change multiplex. It takes the package that has
// waited longest, so it spends nothing on one that has just been announced.
type keyLane struct {
	planner *planner
	own     bool
	life    *packageLife // in turn, or nil
	block   int
	rest    [][]byte
}

func (l *keyLane) take(now time.Duration) (section []byte) {
	for len(l.rest) == 0 {
		if l.life == nil {
			l.life, l.block = l.longestUnaired(now), 0
		}
		if l.life == nil {
			return nil
		}
		l.fill(now)
	}
	section, l.rest = l.rest[0], l.rest[1:]
	return section
}

// fill takes the next block, and with the last one ends the package's pass.
func (l *keyLane) fill(now time.Duration) {
	l.rest, l.block = l.planner.sealer.blockFrom(l.life, l.life.newest(), l.block)
	if !l.life.hasMembersFrom(l.block) {
		l.life.airedAt, l.life = now, nil
	}
}

func (l *keyLane) longestUnaired(now time.Duration) (oldest *packageLife) {
	for _, life := range l.planner.packages {
		rested := now >= life.airedAt+turnInterval
		if life.own != l.own || life.members.keyBytes == 0 || !rested {
			continue
		}
		if oldest == nil || life.airedAt < oldest.airedAt {
			oldest = life
		}
	}
	return oldest
}

// ownKeysAreLate reports whether announcements have kept the key of an own package off the air for too long.
func (p *planner) ownKeysAreLate() bool {
	if len(p.announcer.queue) == 0 {
		return false
	}
	oldest := p.ownKeys.longestUnaired(p.now)
	if oldest == nil {
		return false
	}
	turn, _, _ := p.turns()
	end := p.now + p.timeFor(oldest.members.keyBytes)
	return end-oldest.airedAt > time.Duration(lateTurns*float64(turn))+lateSlack
}
