package emm

import (
	"fmt"

	"github.com/keyladder/keyladder/internal/format/cardset"
)

// CardSet is a set of cards. The zero value is empty. It takes one bit for each
// number up to the highest in it.
type CardSet struct {
	bits   cardset.Set[CardNumber]
	lowest CardNumber // spares the cover of a few high numbers a walk over all below
}

const (
	wordShift = 6
	wordBits  = 1 << wordShift
)

// Add puts a card in the set. It panics if n is not from 1 to [MaxCard].
func (c *CardSet) Add(n CardNumber) {
	if !n.valid() {
		panic(fmt.Sprintf("emm: no card has the number %d", n))
	}
	if len(c.bits) == 0 || n < c.lowest {
		c.lowest = n
	}
	c.bits.Add(n)
}

// cover returns disjoint subsets whose union is exactly the set.
func (c *CardSet) cover() []subset {
	var subsets []subset
	closeAt := func(top, hole node) {
		if top != hole {
			subsets = append(subsets, newSubset(top, hole))
		}
	}
	// walk returns the hole below n: all leaves outside it are members that no
	// subset holds yet, and those inside it need nothing more. With no hole it
	// returns 0.
	var walk func(n node) node
	walk = func(n node) node {
		switch all, none := c.below(n); {
		case all:
			return 0
		case none:
			return n
		}
		left, right := walk(2*n), walk(2*n+1)
		if left == 0 || right == 0 {
			return left | right
		}
		closeAt(2*n, left)
		closeAt(2*n+1, right)
		return n
	}
	closeAt(root, walk(root))
	return subsets
}

// below reports whether all the leaves below n are members, or none, as far as
// one word of the bitmap can tell.
func (c *CardSet) below(n node) (all, none bool) {
	levels := height - n.depth()
	first := int(n<<levels) - 1<<height
	if first/8 >= len(c.bits) || first+1<<levels <= int(c.lowest) {
		return false, true
	}
	if levels > wordShift {
		return false, false
	}
	mask := ^uint64(0) >> (wordBits - 1<<levels)
	members := c.bits.Word(first/wordBits) >> (first % wordBits) & mask
	return members == mask, members == 0
}
