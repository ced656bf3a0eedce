package emm

import (
	"crypto/sha256"
	"encoding/binary"
	"math/bits"
)

// height is the depth of the leaves.
const height = 24

// CardNumber is the leaf of a card, from 1 to [MaxCard]. A head-end gives each
// number out once: whoever had it before would still hold its labels.
type CardNumber uint32

// MaxCard is the highest number of a card. Leaf 0 is never issued, so that no
// cover needs a special subset for the whole tree.
const MaxCard CardNumber = 1<<height - 1

func (n CardNumber) valid() bool { return n >= 1 && n <= MaxCard }
func (n CardNumber) leaf() node  { return 1<<height | node(n) }

// A node is numbered as in a heap: the root is 1, and n has children 2n and 2n+1.
type node uint32

const root node = 1

func (n node) depth() int              { return bits.Len32(uint32(n)) - 1 }
func (n node) ancestor(depth int) node { return n >> (n.depth() - depth) }

// A subset holds the leaves below one node, its top, that are not below a deeper
// one, its hole. The low 25 bits are the hole, and the others the top's depth.
type subset uint32

func newSubset(top, hole node) subset { return subset(top.depth())<<(height+1) | subset(hole) }
func subsetAt(entry []byte) subset    { return subset(binary.BigEndian.Uint32(entry)) }

func (s subset) hole() node    { return node(s) & (1<<(height+1) - 1) }
func (s subset) topDepth() int { return int(s >> (height + 1)) }
func (s subset) top() node     { return s.hole().ancestor(s.topDepth()) }
func (s subset) valid() bool   { return s.topDepth() < s.hole().depth() }

// fork returns the depth at which the path to the hole leaves the path to a
// leaf, and whether that puts the leaf in the subset.
func (s subset) fork(leaf node) (depth int, member bool) {
	hole := s.hole()
	differ := bits.Len32(uint32(hole ^ leaf.ancestor(hole.depth())))
	depth = hole.depth() - differ + 1
	return depth, differ > 0 && depth > s.topDepth()
}

// A label belongs to a top and a node below it. It gives the labels further
// down, and nothing above or beside.
type label [16]byte

// step is the one-way generator: 0 and 1 give the children, and 2 the key.
func (l label) step(branch byte) label {
	var input [len(l) + 1]byte
	copy(input[:], l[:])
	input[len(l)] = branch
	digest := sha256.Sum256(input[:])
	return label(digest[:])
}

// keyBelow takes the label of the hole's ancestor at a depth to the subset's key.
func (l label) keyBelow(depth int, hole node) [16]byte {
	for depth++; depth <= hole.depth(); depth++ {
		l = l.step(byte(hole.ancestor(depth) & 1))
	}
	return l.step(2)
}

// cardLabels holds, for each ancestor of a leaf taken as the top, the labels of
// the nodes that hang off the path from there to the leaf.
type cardLabels [height * (height + 1) / 2]label

// at returns the label for the top at one depth and the node at a greater one.
func (c *cardLabels) at(topDepth, depth int) *label {
	return &c[topDepth*height-topDepth*(topDepth-1)/2+depth-topDepth-1]
}

// key returns the key of a subset, if leaf is in it.
func (c *cardLabels) key(leaf node, s subset) (key [16]byte, member bool) {
	depth, member := s.fork(leaf)
	if !member {
		return key, false
	}
	return c.at(s.topDepth(), depth).keyBelow(depth, s.hole()), true
}
