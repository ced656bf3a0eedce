package feed

import (
	"slices"
	"time"

	"github.com/keyladder/keyladder/ecm"
	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/internal/operator/store"
)

const (
	// setsRoom is kept free in the opening, for the sender keys of the first ECMs.
	setsRoom = 2000
	// resendCards were perhaps still in the scrambler when it was last stopped.
	resendCards = 256
)

// A past is the reports that a run starts from.
type past struct {
	airings []operator.Airing
	own     bool // they are of this multiplex, and not just of its neighbours
}

// hasAnnounced reports whether all this multiplex's viewers have been sent a key.
func (from past) hasAnnounced(key ecm.PackageKey) bool {
	lacks := func(a operator.Airing) bool {
		return !slices.ContainsFunc(a.Keys, func(aired operator.AiredKey) bool { return aired.Announced && aired.Key() == key })
	}
	return from.own && !slices.ContainsFunc(from.airings, lacks)
}

// start puts on air what the viewers hold. With no report to go by, that may be
// any key or sender that the head-end has kept.
func (p *planner) start(from past) {
	p.pairings.first = p.head.newest
	p.followPackages(false)
	room := openingPackets*sectionBytesPerPacket - setsRoom
	if p.remote {
		room = int(p.sectionRate()) // a second's worth is out before the first key change
	}
	p.setSenders([]operator.Generation{p.head.Newest()})
	if p.paired() || !p.openingCanSwitch(room-size(p.head.newest.sections)) {
		p.resumeSenders(from)
	}
	p.followEras()
	if p.openingCanSwitch(room) && !p.partnerIsAnnouncing() {
		p.useNewestKeys()
	} else {
		p.resumeKeys(from)
	}
	p.review()
}

// openingCanSwitch reports whether the head-end is small, and all package keys fit some room.
func (p *planner) openingCanSwitch(room int) bool {
	if room < 0 || p.head.newest.continuesBelow != 0 {
		return false
	}
	_, all := fitting(p.sealer.all(p.packages), room)
	return all
}

// partnerIsAnnouncing reports whether the viewers of a pair's other scrambler may lack
// a newest key. A switch can bring them here at any moment, and they miss the opening.
func (p *planner) partnerIsAnnouncing() bool {
	aired := p.wall().Add(-2 * maxEMMDelay)
	return p.paired() && slices.ContainsFunc(p.head.Packages, func(k operator.KeyedPackage) bool { return k.Newest().End().After(aired) })
}

// useNewestKeys shuts cards out from the first packet, since the opening goes ahead of that.
func (p *planner) useNewestKeys() {
	for i, life := range p.packages {
		newest := p.head.Packages[i].Newest()
		life.named, life.announced, life.pending = []ecm.PackageKey{newest.Key}, newest.Key.ID.Epoch, nil
		p.noteEarly(newest, p.wall())
	}
}

func (p *planner) resumeKeys(from past) {
	held := map[uint16][]ecm.PackageKey{}
	emergency := false
	for _, a := range from.airings {
		emergency = emergency || a.Emergencies != p.head.Emergencies
		for _, key := range a.Keys {
			held[key.Package] = append(held[key.Package], key.Key())
		}
	}
	for i, life := range p.packages {
		rotations := p.head.Packages[i].Rotations
		if len(held[life.id]) == 0 {
			continue
		}
		life.named, life.pending = nil, nil
		for _, key := range held[life.id] {
			life.add(key)
		}
		life.announced = life.named[0].ID.Epoch
		p.resumeAnnouncement(life, rotations, from)
		if emergency {
			p.cutOver(life, rotations[0].Key)
		}
		p.notePending(life, rotations)
	}
}

// resumeAnnouncement counts the pass that a key had in the last run, so that a restart
// neither keeps cancelled cards watching nor holds up the keys that had none.
func (p *planner) resumeAnnouncement(life *packageLife, rotations []store.Rotation, from past) {
	for _, r := range slices.Backward(rotations) {
		if from.hasAnnounced(r.Key) && r.Key.ID.Epoch > life.announced {
			a := p.announcer.add(life, p.pendingAt(r, p.wall()))
			a.begun, a.passes, life.announced = true, passes{-maxEMMDelay - p.sendingTime}, r.Key.ID.Epoch
			return
		}
	}
}

func (p *planner) resumeSenders(from past) {
	newest := p.head.Newest().Number
	oldest := newest
	if len(from.airings) == 0 {
		oldest = 0
	}
	p.senders.mixed = !from.own
	for _, a := range from.airings {
		oldest = min(oldest, a.OldestSender)
		p.senders.cutOff = p.senders.cutOff || a.Unpaired || a.OldestSender < p.head.OldestSender
		p.senders.mixed = p.senders.mixed || a.MixedPairings || a.OldestSender != from.airings[0].OldestSender
	}
	if p.paired() {
		oldest = p.pairsSenders()[0].Number
	}
	p.setSenders(slices.DeleteFunc(slices.Clone(p.head.Generations), func(g operator.Generation) bool { return g.Number < oldest || g.Sender == nil }))
	p.senders.pairings = new(passes)
	p.pairings.restart(p.senders.pairings)
	if from.own {
		p.resumePairings(slices.MinFunc(from.airings, comparePairings))
	}
	if len(p.senders.live) > 1 {
		p.log.Info("announcing a new sender key", "generation", newest)
	}
}

// comparePairings puts first the report in which the pairings have come least far. They go from the highest card down.
func comparePairings(a, b operator.Airing) int {
	progress := func(a operator.Airing) []int64 {
		return []int64{int64(a.NewestSender), int64(a.PairingPasses), int64(-a.NextPairing)}
	}
	return slices.Compare(progress(a), progress(b))
}

func (p *planner) resumePairings(a operator.Airing) {
	if a.NewestSender != p.head.Newest().Number {
		return
	}
	// A pass that ended just before the stop may not have left the scrambler whole.
	*p.senders.pairings = make([]time.Duration, min(a.PairingPasses, announcedPasses-1))
	if a.PairingPasses >= announcedPasses && len(p.senders.live) > 1 {
		a.NextPairing = p.head.FirstValidCard()
	}
	if a.NextPairing != 0 {
		p.pairings.turning, p.pairings.rest = true, page{continuesBelow: a.NextPairing + resendCards}
	}
}

// airing says what the viewers can be relied on to hold.
func (p *planner) airing() operator.Airing {
	a := operator.Airing{
		Bitrate: p.bitrate, Emergencies: p.head.Emergencies,
		OldestSender: p.senders.live[0].Number, NewestSender: p.senders.newest().Number, MixedPairings: p.senders.mixed, Unpaired: p.senders.unpaired(),
	}
	if len(p.senders.live) > 1 {
		a.PairingPasses = len(*p.senders.pairings)
	}
	// Where the opening has all pairings, there is no place to come back to.
	if p.head.pairingBytes() > openingPackets*sectionBytesPerPacket {
		a.NextPairing = p.pairings.nextCard()
	}
	for _, life := range p.packages {
		for _, key := range life.named {
			a.Keys = append(a.Keys, operator.AiredKey{Package: life.id, Epoch: key.ID.Epoch, Secret: key.Secret, Announced: p.announcer.hasAired(key)})
		}
	}
	return a
}
