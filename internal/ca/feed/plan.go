package feed

import (
	"log/slog"
	"slices"
	"time"

	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/klad"
)

const (
	// maxOwnSenders leaves room in h for other head-ends, however fast re-keys follow one another.
	maxOwnSenders = 4
	// sealingBudget is how long one look at a large head-end may spend on full
	// covers. What is left waits for the next look, so that a start is quick.
	sealingBudget = 500 * time.Millisecond
)

// A planner moves a scrambler from the keys that it uses to those in the
// database, without leaving an entitled card behind.
//
// A new package key is broadcast first and used afterwards. A new sender first joins
// the old one in h, so that either pairing works, and the old one leaves
// when all pairings have gone out twice.
type planner struct {
	carousel *carousel
	log      *slog.Logger
	seen     *snapshot // nil before the first
	air      *onAir
	pending  bool // some keys are not sealed yet

	senders      []operator.Generation // oldest first
	pairings     *announcement         // of the newest
	set          []klad.SenderKey
	setAnnounced *announcement
	packages     map[uint16]*packagePlan
}

type packagePlan struct {
	inUse, next *epoch
	announced   *announcement // of next
}

func newPlanner(first *snapshot, c *carousel, bitrate int, log *slog.Logger) *planner {
	p := &planner{carousel: c, log: log, packages: map[uint16]*packagePlan{}, air: &onAir{}}
	// A small head-end has re-paired everybody within moments. In a large one, a
	// scrambler that restarts must not drop the cards that are still waiting their turn.
	if n := len(first.Generations); n > 1 && !first.small() && first.Generations[n-2].Sender != nil {
		bits := 8 * float64(len(first.newestCards[0].Pairing)) * float64(first.NextCard-first.FirstValidCard())
		const margin = 2 // pairings may get only half of the bitrate
		if time.Since(first.Generations[n-1].Created).Seconds() < margin*announcedPasses*bits/float64(bitrate) {
			p.senders = []operator.Generation{first.Generations[n-2]}
		}
	}
	return p
}

// follow returns what ECMs are to be made from now on.
func (p *planner) follow(s *snapshot) *onAir {
	if s == p.seen && !p.pending && !p.carousel.takeNews() {
		return p.air
	}
	emergency := p.seen != nil && s.Emergencies != p.seen.Emergencies
	if emergency {
		p.log.Warn("an emergency change: new keys are used at once, and viewers may lose a moment")
	}
	rekeyed := p.followSenders(s)
	recent := p.recentPairings(s)
	keys, recentKeys := p.followPackages(s, emergency)
	p.carousel.load(pageOf(s.newestCards), keys, emergency)
	if rekeyed {
		p.pairings = p.carousel.announcePairings()
	}
	if p.seen != nil { // at the start, nothing is more recent than anything else
		p.carousel.sendFirst(append(recent, recentKeys...))
	}
	p.seen, p.air = s, p.describe(s)
	return p.air
}

// announcing reports whether some old key is still in use.
func (p *planner) announcing() bool {
	for _, plan := range p.packages {
		if plan.next != nil {
			return true
		}
	}
	return len(p.senders) > 1
}

func (p *planner) followSenders(s *snapshot) (rekeyed bool) {
	if len(p.senders) > 1 && p.pairings.over() {
		p.senders = p.senders[len(p.senders)-1:]
		p.log.Info("the new sender key has been announced, and the old one is retired", "generation", p.senders[0].Number)
	}
	newest := s.Newest()
	if n := len(p.senders); n > 0 && p.senders[n-1].Sender.Key() == newest.Sender.Key() {
		return false
	}
	p.senders = slices.DeleteFunc(p.senders, func(g operator.Generation) bool { return g.Number < s.OldestSender })
	if len(p.senders) == maxOwnSenders {
		p.senders = slices.Delete(p.senders, 1, 2) // every card has the oldest
	}
	if p.senders = append(p.senders, newest); len(p.senders) > 1 {
		p.log.Info("announcing a new sender key", "generation", newest.Number)
	}
	return true
}

// sendersInH announces a set of several keys before an ECM names it, since a
// crypto-period may be over sooner than an EMM finds room. A card knows a set of
// one from its pairing.
func (p *planner) sendersInH(s *snapshot) (keys []klad.SenderKey) {
	for _, g := range p.senders {
		keys = append(keys, g.Sender.Key())
	}
	if keys = klad.SortSenders(keys); len(keys) == 1 || p.air.Senders == nil {
		return keys
	}
	if !slices.Equal(keys, p.set) {
		section, _ := emm.MarshalSenderKeys(s.ID, keys) // it refuses only none, or too many
		p.carousel.withdraw(p.setAnnounced)
		p.set, p.setAnnounced = keys, p.carousel.announce([][]byte{section})
	}
	if p.setAnnounced.over() {
		return keys
	}
	return p.air.Senders
}

func (p *planner) recentPairings(s *snapshot) (sections [][]byte) {
	for _, card := range s.newestCards {
		if p.seen != nil && card.Number >= p.seen.NextCard {
			sections = append(sections, card.Pairing)
		}
	}
	return sections
}

// followPackages returns all package-key EMMs, and the ones for cards that have just been entitled.
func (p *planner) followPackages(s *snapshot, emergency bool) (all, recent [][]byte) {
	deadline := time.Now().Add(sealingBudget)
	plans := make(map[uint16]*packagePlan, len(s.Packages))
	p.pending = false
	for _, latest := range s.Packages {
		plan := p.packages[latest.ID]
		if plan == nil {
			plan = &packagePlan{inUse: &epoch{key: latest.Key}}
		}
		plans[latest.ID] = plan
		p.advance(plan, latest, emergency)
		for _, e := range []*epoch{plan.inUse, plan.next} {
			if e == nil {
				continue
			}
			if !e.sealed() && !s.small() && time.Now().After(deadline) {
				p.pending = true
				continue
			}
			// The first sections of an announced key go out as its announcement.
			if fresh := e.update(s, p.senders); e == plan.next && plan.announced == nil {
				plan.announced = p.carousel.announce(fresh)
			} else {
				recent = append(recent, fresh...)
			}
			all = e.appendSections(all, p.senders)
		}
	}
	p.packages = plans
	return all, recent
}

// advance never restarts an announcement for a newer key. With a steady flow of
// cancellations it would otherwise never end, and nobody would be shut out.
func (p *planner) advance(plan *packagePlan, latest operator.KeyedPackage, emergency bool) {
	before := plan.inUse
	switch {
	case emergency && plan.inUse.key != latest.Key:
		p.carousel.withdraw(plan.announced)
		*plan = packagePlan{inUse: &epoch{key: latest.Key}}
	case plan.announced.over():
		*plan = packagePlan{inUse: plan.next}
	}
	if plan.inUse != before {
		p.log.Info("a new package key is in use", "package", latest.Name, "epoch", plan.inUse.key.ID.Epoch)
	}
	if plan.next == nil && plan.inUse.key != latest.Key {
		plan.next = &epoch{key: latest.Key}
	}
}

func (p *planner) describe(s *snapshot) *onAir {
	air := &onAir{State: ca.State{Revision: p.air.Revision, Emergencies: s.Emergencies, Timing: ca.Timing{Lead: 1, PerMessage: 2}}}
	air.Senders, air.signers = p.sendersInH(s), p.air.signers.with(s.Generations)
	for _, latest := range s.Packages {
		air.packages = append(air.packages, keyInUse{latest.Services, p.packages[latest.ID].inUse.key})
	}
	same := func(a, b keyInUse) bool { return a.key == b.key && slices.Equal(a.services, b.services) }
	if !slices.EqualFunc(air.packages, p.air.packages, same) {
		air.Revision++
	}
	return air
}
