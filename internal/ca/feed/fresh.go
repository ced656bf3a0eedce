package feed

import (
	"cmp"
	"slices"
	"time"

	"github.com/keyladder/keyladder/ecm"
	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/internal/operator/store"
)

const (
	// batchCards share the signature of each package key.
	batchCards = 64
	// maxFreshShare of the bitrate leaves some for the other lanes, however large the pairings are.
	maxFreshShare = 0.8
	// A card that has left the urgent lane goes out at an eighth of its age, for a day.
	backOff      = 8
	minLingering = 5 * time.Minute
	maxFreshAge  = 24 * time.Hour
	sortInterval = 10 * time.Second
	// remoteECMAge is how old an ECM on another's scrambler may be: two default crypto-periods.
	remoteECMAge = 20 * time.Second
)

// freshLanes bring a card that was just issued, sold or asked for all that it
// needs: its pairing, and the keys of its packages.
type freshLanes struct {
	planner   *planner
	cards     map[emm.CardNumber]*freshCard
	sortedAt  time.Duration
	urgent    urgentLane
	lingering lingeringLane
}

type freshCard struct {
	store.FreshCard
	lingerAt time.Duration // when the lingering lane sends it
}

func (f *freshLanes) init(p *planner) { f.planner, f.urgent.lanes, f.lingering.lanes = p, f, f }

// sort deals the snapshot's fresh cards to the two lanes.
func (f *freshLanes) sort() {
	p := f.planner
	known := f.cards
	f.cards, f.sortedAt, f.urgent.cards, f.lingering.cards = map[emm.CardNumber]*freshCard{}, p.now, nil, nil
	f.urgent.capacity = operator.FreshCapacity(p.head.cards(), p.bitrate)
	if p.turnsAtFullSpeed() {
		return
	}
	wall, room := p.wall(), int(maxFreshShare*p.sectionRate()*operator.FreshTurn.Seconds())
	for _, listed := range p.head.fresh {
		age := wall.Sub(listed.Since)
		if age > maxFreshAge {
			continue
		}
		card := known[listed.Number]
		if card == nil || card.Revision != listed.Revision {
			card = &freshCard{lingerAt: p.now} // at once, rather than in its turn
		}
		card.FreshCard, f.cards[listed.Number] = listed, card
		f.lingering.cards = append(f.lingering.cards, card)
		room -= f.bytesOf(card)
		if age <= operator.FreshTime && room >= 0 && len(f.urgent.cards) < f.urgent.capacity {
			f.urgent.cards = append(f.urgent.cards, card)
		}
	}
	f.lingering.notBefore = 0
}

func (f *freshLanes) pairingsOf(card *freshCard) [][]byte {
	if len(card.Previous) > 0 && len(f.planner.senders.live) > 1 {
		return [][]byte{card.Previous, card.Newest}
	}
	return [][]byte{card.Newest}
}

func (f *freshLanes) bytesOf(card *freshCard) int {
	return size(f.pairingsOf(card)) + operator.FreshKeyBytes
}

// seal returns all that some cards need.
func (f *freshLanes) seal(cards []*freshCard) (sections [][]byte) {
	for _, card := range cards {
		sections = append(sections, f.pairingsOf(card)...)
	}
	for _, life := range f.planner.packages {
		var members []emm.CardNumber
		for _, card := range cards {
			if life.members.Has(card.Number) {
				members = append(members, card.Number)
			}
		}
		for _, key := range f.keysOf(life) {
			sections = append(sections, f.planner.sealer.seal(key, slices.Values(members))...)
		}
	}
	return sections
}

// keysOf returns the keys of which a card needs one to open the ECM on air.
func (f *freshLanes) keysOf(life *packageLife) []ecm.PackageKey {
	if p := f.planner; p.remote && life.former.ID.Epoch > 0 && p.now-life.changedAt < remoteECMAge {
		return []ecm.PackageKey{life.former, life.newest()}
	}
	return []ecm.PackageKey{life.newest()}
}

// sent puts off the lingering lane's next sending of some cards.
func (f *freshLanes) sent(cards []*freshCard) {
	wall := f.planner.wall()
	for _, card := range cards {
		card.lingerAt = f.planner.now + max(minLingering, wall.Sub(card.Since)/backOff)
	}
}

// The urgentLane has the newest cards. Each has a fixed place in the turn, which
// follows from its number, so no coming and going of others stretches its wait.
type urgentLane struct {
	lanes    *freshLanes
	cards    []*freshCard
	capacity int
	place    int
	placeAt  time.Duration
	rest     [][]byte
}

func (l *urgentLane) take(now time.Duration) (section []byte) {
	if now-l.lanes.sortedAt >= sortInterval {
		l.lanes.sort()
	}
	if len(l.rest) == 0 && now >= l.placeAt {
		places := (l.capacity + batchCards - 1) / batchCards
		step := operator.FreshTurn / time.Duration(places)
		l.place, l.placeAt = (l.place+1)%places, max(l.placeAt, now-operator.FreshTurn)+step
		batch := slices.DeleteFunc(slices.Clone(l.cards), func(card *freshCard) bool { return placeOf(card.Number, places) != l.place })
		slices.SortFunc(batch, func(a, b *freshCard) int { return cmp.Compare(a.Number, b.Number) })
		l.rest = l.lanes.seal(batch)
		l.lanes.sent(batch)
	}
	if len(l.rest) > 0 {
		section, l.rest = l.rest[0], l.rest[1:]
	}
	return section
}

// placeOf spreads numbers of any pattern, such as every tenth, over the places.
func placeOf(card emm.CardNumber, places int) int {
	const goldenRatio = 0x9E3779B9
	return int(uint64(uint32(card)*goldenRatio) * uint64(places) >> 32)
}

// The lingeringLane sends each fresh card once at once, and ever more rarely after
// it has left the urgent lane.
type lingeringLane struct {
	lanes     *freshLanes
	cards     []*freshCard // newest first
	notBefore time.Duration
	rest      [][]byte
}

func (l *lingeringLane) take(now time.Duration) (section []byte) {
	if len(l.rest) == 0 && now >= l.notBefore {
		// A small batch, so that a card that has just come does not wait behind it.
		const lingeringBatch = batchCards / 4
		var batch []*freshCard
		for _, card := range l.cards {
			if card.lingerAt <= now && len(batch) < lingeringBatch {
				batch = append(batch, card)
			}
		}
		if len(batch) == 0 {
			l.notBefore = now + sortInterval
			return nil
		}
		l.rest = l.lanes.seal(batch)
		l.lanes.sent(batch)
	}
	if len(l.rest) > 0 {
		section, l.rest = l.rest[0], l.rest[1:]
	}
	return section
}
