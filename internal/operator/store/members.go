package store

import (
	"iter"
	"math/bits"

	"github.com/keyladder/keyladder/emm"
)

// Members is a set of cards, as a bitmap. That makes a package of a million
// cards one value of 125 kB, which a scrambler can read at every change.
type Members []byte

// Has reports whether a card is in the set.
func (m Members) Has(card emm.CardNumber) bool {
	return int(card/8) < len(m) && m[card/8]&(1<<(card%8)) != 0
}

// Add reports whether the card was not in the set before.
func (m *Members) Add(card emm.CardNumber) bool {
	if m.Has(card) {
		return false
	}
	if missing := int(card/8) + 1 - len(*m); missing > 0 {
		*m = append(*m, make([]byte, missing)...)
	}
	(*m)[card/8] |= 1 << (card % 8)
	return true
}

// Remove reports whether the card was in the set.
func (m Members) Remove(card emm.CardNumber) bool {
	had := m.Has(card)
	if had {
		m[card/8] &^= 1 << (card % 8)
	}
	return had
}

// Count returns the size of the set.
func (m Members) Count() (n int) {
	for _, b := range m {
		n += bits.OnesCount8(b)
	}
	return n
}

// Without yields, in order, the cards that are not also in other.
func (m Members) Without(other Members) iter.Seq[emm.CardNumber] {
	return func(yield func(emm.CardNumber) bool) {
		for i, b := range m {
			if i < len(other) {
				b &^= other[i]
			}
			for ; b != 0; b &= b - 1 {
				if !yield(emm.CardNumber(i*8 + bits.TrailingZeros8(b))) {
					return
				}
			}
		}
	}
}
