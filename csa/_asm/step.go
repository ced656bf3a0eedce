package main

import "github.com/keyladder/keyladder/csa/_asm/circuit"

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

// shift makes the new nibbles of A and B, and returns Z and q. The inputs are nil after initialisation.
func (s step) shift(intoA, intoB []*value) (z [4]*value, q *value) {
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
	return [4]*value{hi[4], hi[5], lo[0], lo[1]}, q
}

// advance does the step and returns the new D.
func (s step) advance(intoA, intoB []*value) (newD [4]*value) {
	zs, q := s.shift(intoA, intoB)
	for bit, z := range zs {
		// Where q is zero nothing flips, so F takes E and the carry passes unchanged.
		e, carry := s.get(atE+bit), s.get(atC)
		flip := s.and(q, s.xor(z, carry))
		differ := s.xor(e, z)
		if s.traits().choosesAtOnce {
			s.set(atC, s.choose(s.graph, flip, e, carry))
		} else {
			s.set(atC, s.carryByGates(carry, flip, differ))
		}
		s.set(atE+bit, s.get(atF+bit))
		s.set(atF+bit, s.xor(e, flip))
		newD[bit] = s.addG(differ, bit)
	}
	return newD
}

// carryByGates returns the next carry. Where flip is set the carry is not z, so it
// changes unless e and z differ.
func (s step) carryByGates(carry, flip, differ *value) *value {
	return s.xor(carry, s.gate(circuit.AndNot, flip, differ))
}

func (s step) addG(sum *value, bit int) *value {
	for _, t := range sumTaps[bit] {
		sum = s.xor(sum, s.tap(inB, t.nibble, t.bit))
	}
	return sum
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
