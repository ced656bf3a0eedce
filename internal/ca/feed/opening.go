package feed

import (
	"iter"
	"slices"

	"github.com/keyladder/keyladder/ts"
)

const (
	// openingPackets is what a scrambler leaves room for at the start of its output.
	openingPackets = 2000
	// sectionBytesPerPacket allows for a pointer field and stuffing in every packet.
	sectionBytesPerPacket = 180
)

// opening returns all that a new decoder needs, if that fits. Otherwise the keys
// get half of the room, or what they need in a small head-end, the multiplex's own
// first. The fresh cards and the newest pairings get the rest.
func (p *planner) opening(maxPackets int) []byte {
	room := maxPackets * sectionBytesPerPacket
	sets, _ := fitting(slices.Values(p.sets.first.sections), room)
	room -= size(sets)

	ownFirst := slices.Clone(p.packages)
	slices.SortStableFunc(ownFirst, func(a, b *packageLife) int { return rank(a.own) - rank(b.own) })
	keys, allKeys := fitting(p.sealer.all(ownFirst), room)
	forCards := room - size(keys)
	if !allKeys {
		forCards = room / 2
	}
	cards, allCards := fitting(slices.Values(p.head.newest.sections), forCards)
	if !allCards || !allKeys {
		cards, _ = fitting(p.freshAndNewest, forCards)
	}
	keys, _ = fitting(slices.Values(keys), room-size(cards))
	return ts.AppendSections(nil, 0, slices.Concat(sets, cards, keys)...)
}

func (p *planner) freshAndNewest(yield func([]byte) bool) {
	for batch := range slices.Chunk(p.fresh.urgent.cards, batchCards) {
		for _, section := range p.fresh.seal(batch) {
			if !yield(section) {
				return
			}
		}
	}
	slices.Values(p.head.newest.sections)(yield)
}

// fitting returns the first sections, as many as there is room for, and whether those are all.
func fitting(sections iter.Seq[[]byte], room int) (taken [][]byte, all bool) {
	for section := range sections {
		if room -= len(section); room < 0 {
			return taken, false
		}
		taken = append(taken, section)
	}
	return taken, true
}
