package main

import (
	"regexp"

	"github.com/keyladder/keyladder/csa/_asm/circuit"
)

// A live stream seldom brings more than 64 payloads at once, and a bit of so many
// lanes fills only a word. So the narrow stream cipher has a word for each of two
// steps in a vector of 16 bytes. The steps can be taken together, since nothing
// that the first adds to A or B is read before the third. Only the carry passes
// from one to the other.
//
// Each cell of the state holds what it would in stream.go, and then what it would
// a step later. Initialisation feeds D back, and so takes single steps.

const narrowLanes, narrowSize = 64, 16

var wideRegister = regexp.MustCompile(`\b[YZ](\d+)\b`)

// narrowAVX512 uses only the operations that need no more than 16 bytes.
type narrowAVX512 struct {
	avx512
	byExchange planesByExchange
}

func (m narrowAVX512) toPlanes(g *graph, columns []*value) []*value {
	return m.byExchange.toPlanes(g, columns)
}

func (m narrowAVX512) exchange(g *graph, a, b *value, bits int) (*value, *value) {
	even := evenUnits(g, bits)
	return m.choose(g, even, a, m.shiftLeft(g, b, bits)), m.choose(g, even, m.shiftRight(g, a, bits), b)
}

func narrowKeystream(m machine, circuits [7]circuit.Circuit) *function {
	f := newFunction(m, "narrowKeystream", "adds the keystream to all that follows the first block, in the first 64 lanes.")
	s := startStream(f, circuits, loadNarrowPlanes)
	f.run("Put the next step's state beside this one's.", func(g *graph) { step{s, g, 0}.pairUp() })
	f.repeat(maxPayload-blockSize, func() {
		f.run("Make a byte of keystream.", s.generateNarrow)
		s.nextByte(f)
	})
	for i, line := range f.lines {
		f.lines[i] = wideRegister.ReplaceAllString(line, "X$1")
	}
	return f
}

func lowWords(g *graph, a, b *value) *value  { return g.instruction(twoOperands("VPUNPCKLQDQ", a, b)) }
func highWords(g *graph, a, b *value) *value { return g.instruction(twoOperands("VPUNPCKHQDQ", a, b)) }

// quarterColumns returns the four quarters of a column of the first 64 lanes.
func quarterColumns(g *graph, column pointer, offset int) (quarters []cell) {
	width := g.traits().width
	for lane := 0; lane < narrowLanes; lane += narrowSize {
		c := column.at(lane/width*groupSize + offset)
		c.skip = lane % width
		quarters = append(quarters, c)
	}
	return quarters
}

// loadNarrowPlanes leaves each plane in the low word of a vector.
func loadNarrowPlanes(g *graph, column pointer, offset int) []*value {
	var words []*value
	for _, c := range quarterColumns(g, column, offset) {
		quarter := g.load(c)
		words = append(words, quarter, highWords(g, quarter, quarter))
	}
	return g.toPlanes(g, words)
}

func (s step) pairUp() {
	const oldestNibble = 9
	for bit := range 4 {
		for _, register := range []int{inA, inB} {
			for nibble := oldestNibble; nibble > 0; nibble-- {
				s.store(s.place(register, nibble, bit), lowWords(s.graph, s.tap(register, nibble, bit), s.tap(register, nibble-1, bit)))
			}
		}
		s.set(atE+bit, lowWords(s.graph, s.get(atE+bit), s.get(atF+bit)))
	}
}

// advanceTwice does this step and the next, and returns both the new values of D.
func (s step) advanceTwice() (newD [4]*value) {
	z, q := s.shift(nil, nil)
	for _, register := range []int{inA, inB} {
		for bit := range 4 {
			older, newer := s.tap(register, 1, bit), s.tap(register, -1, bit)
			s.store(s.place(register, 0, bit), s.instruction(twoOperands("VPALIGNR $8,", newer, older)))
		}
	}
	var e [4]*value
	for bit := range e {
		e[bit] = s.get(atE + bit)
		newD[bit] = s.xor(e[bit], z[bit])
	}
	add := func(carry *value) (f [4]*value, carried *value) {
		for bit := range f {
			flip := s.and(q, s.xor(z[bit], carry))
			f[bit], carry = s.xor(e[bit], flip), s.carryByGates(carry, flip, newD[bit])
		}
		return f, carry
	}
	// The first addition only finds the carry that the later step starts with.
	_, between := add(s.get(atC))
	f, carry := add(lowWords(s.graph, s.get(atC), between))
	s.set(atC, highWords(s.graph, carry, carry))
	for bit := range f {
		s.set(atE+bit, f[bit])
		newD[bit] = s.addG(newD[bit], bit)
	}
	return newD
}

func (s *streamCipher) generateNarrow(g *graph) {
	// The first pair of steps gives bits 7 and 5, and 6 and 4. The second gives 3 and 1, and 2 and 0.
	var odd, even [2]*value
	for i := range odd {
		newD := step{s, g, 2 * i}.advanceTwice()
		even[i], odd[i] = g.exchange(g, g.xor(newD[1], newD[0]), g.xor(newD[3], newD[2]), 1)
	}
	even[1], even[0] = g.exchange(g, even[1], even[0], 4)
	odd[1], odd[0] = g.exchange(g, odd[1], odd[0], 4)
	var keys []*value
	for _, i := range []int{1, 0} {
		lower, upper := g.exchange(g, highWords(g, even[i], odd[i]), lowWords(g, even[i], odd[i]), 2)
		keys = append(keys, lower, upper)
	}
	for i, data := range quarterColumns(g, s.column, 0) {
		g.store(data, g.xor(keys[i], g.load(data)))
	}
}
