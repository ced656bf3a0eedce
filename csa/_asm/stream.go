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
const (
	atX, atY, atZ, atD, atE, atF = 0, 4, 8, 12, 16, 20
	atP, atQ, atC                = 24, 25, 26
)

// sboxOutputs says where the hi and lo bits of each S-box go.
var sboxOutputs = [7][2]int{
	{atX + 0, atZ + 2}, {atX + 1, atZ + 3}, {atY + 0, atX + 2}, {atY + 1, atX + 3},
	{atZ + 0, atY + 2}, {atZ + 1, atY + 3}, {atP, atQ},
}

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
	s.eachByte(f, blockSize, column, "Take in a byte of the IV.", s.initialise)
	s.eachByte(f, maxPayload-blockSize, column, "Make a byte of keystream.", s.generate)
	return f
}

func (s *streamCipher) eachByte(f *function, count int, column pointer, comment string, describe func(*graph, pointer)) {
	f.repeat(count, func() {
		f.run(comment, func(g *graph) { describe(g, column) })
		f.advance(column, 1)
		f.emit(f.setPointer(s.spare, s.frames[frames-1], 0))
		for i := frames - 1; i > 0; i-- {
			f.emit(f.setPointer(s.frames[i], s.frames[i-1], 0))
		}
		f.emit(f.setPointer(s.frames[0], s.spare, 0))
	})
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
	transposeBits(g, planes)
	for i, key := range planes {
		data := column.at(i * groupSize)
		g.store(data, g.xor(key, g.load(data)))
	}
}

// loadPlanes turns a column of the eight groups into one vector for each bit.
func loadPlanes(g *graph, column pointer, offset int) []*value {
	planes := make([]*value, groups)
	for i := range planes {
		planes[i] = g.load(column.at(i*groupSize + offset))
	}
	transposeBits(g, planes)
	return planes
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
	var b [4]*value
	for bit := range 4 {
		a := s.xor(s.get(atX+bit), s.tap(inA, 9, bit))
		b[bit] = s.xor(s.get(atY+bit), s.tap(inB, 6, bit), s.tap(inB, 9, bit))
		if intoA != nil {
			a, b[bit] = s.xor(a, intoA[bit]), s.xor(b[bit], intoB[bit])
		}
		s.store(s.place(inA, -1, bit), a)
	}
	for bit := range 4 {
		s.store(s.place(inB, -1, bit), s.choose(s.graph, s.get(atP), b[(bit+3)%4], b[bit]))
	}

	for bit, taps := range sumTaps {
		newD[bit] = s.xor(s.get(atE+bit), s.get(atZ+bit))
		for _, t := range taps {
			newD[bit] = s.xor(newD[bit], s.tap(inB, t.nibble, t.bit))
		}
	}

	// Where q is zero nothing flips, so F takes E and the carry passes unchanged.
	for bit := range 4 {
		oldE, carry := s.get(atE+bit), s.get(atC)
		flip := s.and(s.get(atQ), s.xor(s.get(atZ+bit), carry))
		s.set(atC, s.choose(s.graph, flip, oldE, carry))
		s.set(atE+bit, s.get(atF+bit))
		s.set(atF+bit, s.xor(oldE, flip))
	}

	for box := range s.circuits {
		s.sbox(box)
	}
	return newD
}

func (s step) sbox(box int) {
	var signals []*value
	for _, t := range sboxTaps[box] {
		signals = append(signals, s.tap(inA, t.nibble, t.bit))
	}
	signals = append(signals, s.constant(0xff))
	for _, gate := range s.circuits[box].Gates {
		var in []*value
		for _, signal := range gate.In[:gate.Arity] {
			in = append(in, signals[signal])
		}
		signals = append(signals, s.gate(gate.Table, in...))
	}
	for i, signal := range s.circuits[box].Out {
		s.set(sboxOutputs[box][i], signals[signal])
	}
}
