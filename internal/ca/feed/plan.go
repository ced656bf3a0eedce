package feed

import (
	"log/slog"
	"slices"
	"time"

	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/internal/operator/store"
)

// tickInterval is how often, in stream time, the planner looks for what is due or over.
const tickInterval = 100 * time.Millisecond

// A planner decides what is on air: which keys ECMs name, and which EMMs go next.
// It moves a scrambler from the keys that its viewers hold to those in the
// head-end, without leaving an entitled card behind.
type planner struct {
	carousel
	log    *slog.Logger
	wall   func() time.Time
	head   *snapshot
	pair   string // its name, if the scrambler is one of a pair
	remote bool
	air    *onAir

	packages []*packageLife // by id
	senders  senderLife
	sealer   sealer
	streams  map[*ecmStream]bool // their services make a package the multiplex's own
	early    []store.Rotation    // begun ahead of the timetable, of which the head-end has yet to hear
	others   []operator.Airing   // the other scramblers' reports, while something is being announced

	tickedAt time.Duration
	idle     bool      // no lane had anything to send, so none is asked again before the next tick
	drawn    bool      // some stream time has passed
	drawnAt  time.Time // or else when the feed was opened
}

func newPlanner(first *snapshot, bitrate int, wall func() time.Time, log *slog.Logger) *planner {
	p := &planner{log: log, wall: wall, head: first, air: &onAir{}, streams: map[*ecmStream]bool{}, drawnAt: wall()}
	p.init(p, bitrate)
	return p
}

// follow takes up the changes in a snapshot.
func (p *planner) follow(s *snapshot) {
	if s == p.head {
		return
	}
	emergency := s.Emergencies != p.head.Emergencies
	if emergency {
		p.log.Warn("an emergency change: new keys are used at once, and viewers are dark until those have reached them")
		p.early = nil
	}
	p.head = s
	p.pairings.first = s.newest
	p.followSenders()
	p.followEras()
	p.followPackages(emergency)
	p.review()
}

// review brings everything into line with the snapshot and the time.
func (p *planner) review() {
	p.fresh.sort()
	p.tick()
}

// next returns the packets that are due at a time of the stream.
func (p *planner) next(now time.Duration) []byte {
	if p.advance(now); !p.drawn || p.now-p.tickedAt >= tickInterval {
		p.drawn, p.drawnAt = true, p.wall()
		p.tick()
	}
	if p.idle {
		return nil
	}
	chunk := p.nextChunk()
	p.idle = chunk == nil
	return chunk
}

func (p *planner) tick() {
	p.tickedAt, p.idle = p.now, false
	wall := p.wall()
	for _, life := range p.packages {
		p.takeDueKeys(life, wall)
	}
	p.retireKeys()
	p.retireSenders()
	p.ownKeysLate = p.ownKeysAreLate()
	p.describe()
}

// describe replaces what ECMs are made from, if that has changed.
func (p *planner) describe() {
	senders, traced := p.sendersInH(), p.tracedService()
	sameKeys := slices.EqualFunc(p.packages, p.air.packages, func(life *packageLife, named namedKeys) bool {
		return slices.Equal(life.named, named.keys) && slices.Equal(life.services, named.services)
	})
	if sameKeys && slices.Equal(senders, p.air.Senders) && p.head.Emergencies == p.air.Emergencies && traced == p.air.Traced {
		return
	}
	p.warnOfTrace(traced)
	air := &onAir{
		State:   ca.State{Senders: senders, Revision: p.air.Revision, Emergencies: p.head.Emergencies, Traced: traced, Timing: ca.Timing{Lead: 1, PerMessage: 2}},
		signers: p.air.signers.with(p.senders.live),
		eras:    p.air.eras,
		splits:  p.head.Splits,
	}
	if !sameKeys {
		air.Revision++
	}
	for _, life := range p.packages {
		air.packages = append(air.packages, namedKeys{life.services, slices.Clone(life.named)})
	}
	p.air = air
}

// markOwn finds the packages that open something in this multiplex. Until it has ECMs, all count.
func (p *planner) markOwn() {
	for _, life := range p.packages {
		life.own = len(p.streams) == 0
		for stream := range p.streams {
			life.own = life.own || holdsAny(life.services, stream.services)
		}
	}
}

// holdsAny takes a package's services, which are sorted. None means every service.
func holdsAny(held, services []uint16) bool {
	return len(held) == 0 || slices.ContainsFunc(services, func(service uint16) bool {
		_, found := slices.BinarySearch(held, service)
		return found
	})
}
