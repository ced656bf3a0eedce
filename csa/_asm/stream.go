package main

import (
	"github.com/keyladder/keyladder/csa/_asm/circuit"
)

// The stream cipher is bit-sliced: a vector holds one bit of the state for every
// lane of all eight groups.

type tap struct{ nibble, bit int }

// sboxTaps are the bits of A that go into each S-box, top bit first.
var sboxTaps = [7][5]tap{
	{{3, 0}, {0, 2}, {5, 1}, {6, 3}, {8, 0}},
	{{1, 1}, {2, 2}, {5, 3}, {6, 0}, {8, 1}},
	{{0, 3}, {1, 0}, {4, 1}, {4, 3}, {5, 2}},
	{{2, 3}, {0, 1}, {1, 3}, {3, 2}, {7, 0}},
	{{4, 2}, {3, 3}, {5, 0}, {7, 1}, {8, 2}},
	{{2, 1}, {3, 1}, {4, 0}, {6, 2}, {8, 3}},
	{{1, 2}, {2, 0}, {6, 1}, {7, 2}, {7, 3}},
}

// sumTaps are the bits of B that add up to each bit of G.
var sumTaps = [4][4]tap{
	{{8, 2}, {5, 3}, {2, 1}, {7, 0}},
	{{4, 3}, {7, 2}, {3, 0}, {4, 1}},
	{{5, 0}, {7, 1}, {2, 3}, {3, 2}},
	{{2, 0}, {5, 1}, {6, 2}, {8, 3}},
}

// Where the small registers are, from streamBitsAt. A nibble starts with bit 0.
// X, Y, Z, p and q are not kept: a step works them out from the nibbles of A as
// they were a step before. atStarted is zero until there was such a step.
const atD, atE, atF, atC, atStarted = 0, 4, 8, 12, 13

// streamCipher never shifts A and B. Each lies in a ring of frames, newest nibble
// and top bit first. The four steps of a byte fill one frame, and then the
// pointers to the frames change places.
type streamCipher struct {
	circuits [7]circuit.Circuit
	frames   [frames]pointer // into A; the first is being filled
	spare    pointer
}

const inA, inB = 0, registerBAt - registerAAt

func keystream(m machine, circuits [7]circuit.Circuit) *function {
	f := newFunction(m, "keystream", "adds the keystream to all that follows the first block, in every group.")
	s := streamCipher{circuits: circuits}
	for i := range s.frames {
		s.frames[i] = f.newPointer(registerAAt + i*frameSize)
	}
	s.spare = f.newPointer(registerAAt + frameSize)
	column := f.newPointer(cwAt)

	f.repeat(4, func() {
		f.run("A byte of the control word for A, and one for B.", func(g *graph) {
			for half, register := range []int{inA, inB} {
				for bit, plane := range loadPlanes(g, column, 4*half) {
					g.store(s.spare.at(register+7-bit), plane)
				}
			}
		})
		f.advance(column, 1)
		f.advance(s.spare, 8)
	})
	f.run("All else starts at zero.", func(g *graph) {
		for i := range 2 * 4 {
			g.store(s.frames[3].at(inA+i), g.constant(0))
			g.store(s.frames[3].at(inB+i), g.constant(0))
		}
		for i := range streamBits {
			g.store(start.at(streamBitsAt+i), g.constant(0))
		}
	})

	f.emit(f.setPointer(column, start, 0))
	f.repeat(blockSize, func() {
		f.run("Take in a byte of the IV.", func(g *graph) { s.initialise(g, column) })
		s.nextByte(f, column)
	})
	f.repeat(maxPayload-blockSize, func() {
		f.emit(m.traits().pause...)
		f.run("Make a byte of keystream.", func(g *graph) { s.generate(g, column) })
		s.nextByte(f, column)
	})
	return f
}

func (s *streamCipher) nextByte(f *function, column pointer) {
	f.advance(column, 1)
	f.emit(f.setPointer(s.spare, s.frames[frames-1], 0))
	for i := frames - 1; i > 0; i-- {
		f.emit(f.setPointer(s.frames[i], s.frames[i-1], 0))
	}
	f.emit(f.setPointer(s.frames[0], s.spare, 0))
}

func (s *streamCipher) initialise(g *graph, column pointer) {
	iv := loadPlanes(g, column, 0)
	intoA, intoB := iv[4:], iv[:4]
	for i := range 4 {
		st := step{s, g, i}
		var withD [4]*value
		for bit := range withD {
			withD[bit] = g.xor(st.get(atD+bit), intoA[bit])
		}
		for bit, v := range st.advance(withD[:], intoB) {
			st.set(atD+bit, v)
		}
		st.set(atStarted, g.constant(0xff))
		intoA, intoB = intoB, intoA
	}
}

func (s *streamCipher) generate(g *graph, column pointer) {
	planes := make([]*value, 8)
	for i := range 4 {
		newD := step{s, g, i}.advance(nil, nil)
		planes[7-2*i] = g.xor(newD[3], newD[2])
		planes[6-2*i] = g.xor(newD[1], newD[0])
	}
	for i, key := range g.fromPlanes(g, planes) {
		data := column.at(i * groupSize)
		g.store(data, g.xor(key, g.load(data)))
	}
}

// loadPlanes turns a column of the eight groups into one vector for each bit.
func loadPlanes(g *graph, column pointer, offset int) []*value {
	columns := make([]*value, groups)
	for i := range columns {
		columns[i] = g.load(column.at(i*groupSize + offset))
	}
	return g.toPlanes(g, columns)
}

// step is one of the four steps of a byte.
type step struct {
	*streamCipher
	*graph
	number int
}

func (s step) get(bit int) *value    { return s.load(start.at(streamBitsAt + bit)) }
func (s step) set(bit int, v *value) { s.store(start.at(streamBitsAt+bit), v) }

// place finds a bit of A or B. Nibble -1 is the one that this step makes.
func (s step) place(register, nibble, bit int) cell {
	age := 4 - s.number + nibble
	return s.frames[age/4].at(register + age%4*4 + 3 - bit)
}

func (s step) tap(register, nibble, bit int) *value { return s.load(s.place(register, nibble, bit)) }

// advance does the step and returns the new D. The inputs are nil after initialisation.
func (s step) advance(intoA, intoB []*value) (newD [4]*value) {
	var hi, lo [7]*value
	sboxes := func(boxes ...int) {
		for _, box := range boxes {
			hi[box], lo[box] = s.sbox(box)
			if intoA != nil && s.number == 0 {
				hi[box], lo[box] = s.and(hi[box], s.get(atStarted)), s.and(lo[box], s.get(atStarted))
			}
		}
	}

	sboxes(0, 1, 2, 3)
	for bit, x := range []*value{hi[0], hi[1], lo[2], lo[3]} {
		a := s.xor(x, s.tap(inA, 9, bit))
		if intoA != nil {
			a = s.xor(a, intoA[bit])
		}
		s.store(s.place(inA, -1, bit), a)
	}

	sboxes(4, 5, 6)
	p, q := hi[6], lo[6]
	var b [4]*value
	for bit, y := range []*value{hi[2], hi[3], lo[4], lo[5]} {
		b[bit] = s.xor(y, s.tap(inB, 6, bit), s.tap(inB, 9, bit))
		if intoB != nil {
			b[bit] = s.xor(b[bit], intoB[bit])
		}
	}
	for bit := range b {
		s.store(s.place(inB, -1, bit), s.choose(s.graph, p, b[(bit+3)%4], b[bit]))
	}

	for bit, z := range []*value{hi[4], hi[5], lo[0], lo[1]} {
		// Where q is zero nothing flips, so F takes E and the carry passes unchanged.
		e, carry := s.get(atE+bit), s.get(atC)
		flip := s.and(q, s.xor(z, carry))
		newD[bit] = s.xor(e, z)
		if s.traits().choosesAtOnce {
			s.set(atC, s.choose(s.graph, flip, e, carry))
		} else {
			// Where flip is set the carry is not z, so it changes only if e is z.
			s.set(atC, s.xor(carry, s.gate(circuit.AndNot, flip, newD[bit])))
		}
		s.set(atE+bit, s.get(atF+bit))
		s.set(atF+bit, s.xor(e, flip))

		for _, t := range sumTaps[bit] {
			newD[bit] = s.xor(newD[bit], s.tap(inB, t.nibble, t.bit))
		}
	}
	return newD
}

// sbox returns what a box gave in the step before this one.
func (s step) sbox(box int) (hi, lo *value) {
	var signals []*value
	for _, t := range sboxTaps[box] {
		signals = append(signals, s.tap(inA, t.nibble+1, t.bit))
	}
	signals = append(signals, s.constant(0xff))
	c := s.circuits[box]
	for _, gate := range c.Gates {
		var in []*value
		for _, signal := range gate.In[:gate.Arity] {
			in = append(in, signals[signal])
		}
		signals = append(signals, s.gate(gate.Table, in...))
	}
	return signals[c.Out[0]], signals[c.Out[1]]
}
