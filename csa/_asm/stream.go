package main

import (
	"github.com/keyladder/keyladder/csa/_asm/circuit"
)

// The stream cipher is bit-sliced: a vector holds one bit of the state for every
// lane of all eight groups.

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
	column   pointer // the byte in hand
}

const inA, inB = 0, registerBAt - registerAAt

func keystream(m machine, circuits [7]circuit.Circuit) *function {
	f := newFunction(m, "keystream", "adds the keystream to all that follows the first block, in every group.")
	s := startStream(f, circuits, loadPlanes)
	f.repeat(maxPayload-blockSize, func() {
		f.emit(m.traits().pause...)
		f.run("Make a byte of keystream.", s.generate)
		s.nextByte(f)
	})
	return f
}

// startStream takes in the control words and the IVs.
func startStream(f *function, circuits [7]circuit.Circuit, planes func(g *graph, column pointer, offset int) []*value) *streamCipher {
	s := &streamCipher{circuits: circuits}
	for i := range s.frames {
		s.frames[i] = f.newPointer(registerAAt + i*frameSize)
	}
	s.spare = f.newPointer(registerAAt + frameSize)
	s.column = f.newPointer(cwAt)

	f.repeat(4, func() {
		f.run("A byte of the control word for A, and one for B.", func(g *graph) {
			for half, register := range []int{inA, inB} {
				for bit, plane := range planes(g, s.column, 4*half) {
					g.store(s.spare.at(register+7-bit), plane)
				}
			}
		})
		f.advance(s.column, 1)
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

	f.emit(f.setPointer(s.column, start, 0))
	f.repeat(blockSize, func() {
		f.run("Take in a byte of the IV.", func(g *graph) { s.initialise(g, planes(g, s.column, 0)) })
		s.nextByte(f)
	})
	return s
}

func (s *streamCipher) nextByte(f *function) {
	f.advance(s.column, 1)
	f.emit(f.setPointer(s.spare, s.frames[frames-1], 0))
	for i := frames - 1; i > 0; i-- {
		f.emit(f.setPointer(s.frames[i], s.frames[i-1], 0))
	}
	f.emit(f.setPointer(s.frames[0], s.spare, 0))
}

func (s *streamCipher) initialise(g *graph, iv []*value) {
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

func (s *streamCipher) generate(g *graph) {
	planes := make([]*value, 8)
	for i := range 4 {
		newD := step{s, g, i}.advance(nil, nil)
		planes[7-2*i] = g.xor(newD[3], newD[2])
		planes[6-2*i] = g.xor(newD[1], newD[0])
	}
	for i, key := range g.fromPlanes(g, planes) {
		data := s.column.at(i * groupSize)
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
