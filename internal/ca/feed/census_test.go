package feed_test

import (
	"encoding/binary"
	"math/bits"
	"slices"

	"github.com/keyladder/keyladder/ecm"
	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/internal/operator/store"
	"github.com/keyladder/keyladder/klad"
)

// A census stands for all cards at once, tuned to one multiplex. It reads from each
// EMM, by docs/format.md alone, which cards can open it.
type census struct {
	holders map[ecm.KeyID]*store.Members
	paired  store.Members // since the last re-key
	named   []ecm.KeyID
	senders []klad.SenderKey
}

func (c *census) give(id ecm.KeyID, card emm.CardNumber) {
	if c.holders[id] == nil {
		c.holders[id] = new(store.Members)
	}
	c.holders[id].Add(card)
}

func (c *census) Hear(section []byte) {
	e := must(emm.Parse(section))
	if e.Kind == emm.KindPairing {
		c.paired.Add(e.Card)
	}
	if e.Kind != emm.KindPackageKey {
		return
	}
	const firstEntry, entrySize, height = 51, 20, 24
	leaves := func(node uint32) (first, end emm.CardNumber) {
		levels := height + 1 - bits.Len32(node)
		return emm.CardNumber(node<<levels - 1<<height), emm.CardNumber((node+1)<<levels - 1<<height)
	}
	for entry := range slices.Chunk(section[firstEntry:][:entrySize*int(section[firstEntry-1])], entrySize) {
		subset := binary.BigEndian.Uint32(entry)
		hole := subset & (1<<25 - 1)
		first, end := leaves(hole >> (bits.Len32(hole) - 1 - int(subset>>25)))
		holeFirst, holeEnd := leaves(hole)
		for card := first; card < holeFirst; card++ {
			c.give(e.Key, card)
		}
		for card := holeEnd; card < end; card++ {
			c.give(e.Key, card)
		}
	}
}

func (c *census) Watch(section []byte, period ca.Period) {
	c.named, c.senders = must(ecm.Parse(section)).Keys, period.Senders
}

// opens returns the cards that hold one of the keys of a package among some.
func (c *census) opens(named []ecm.KeyID, id uint16) (cards store.Members) {
	for _, key := range named {
		if key.Package != id || c.holders[key] == nil {
			continue
		}
		for i, eight := range *c.holders[key] {
			if i == len(cards) {
				cards = append(cards, 0)
			}
			cards[i] |= eight
		}
	}
	return cards
}
