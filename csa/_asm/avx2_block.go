package main

import "fmt"

// AVX2 has no gate of three inputs and no instruction for π, so its block cipher
// is that of block.go rewritten in two ways.
//
// First, with x(t) and a(t) for w7 and w0 before round t, and s for S[x(t) ^ k(t)], a round is
//
//	x(t+1) = a(t) ^ s
//	a(t+6) = a(t+4) ^ a(t+3) ^ a(t+2) ^ x(t-1) ^ π(s)
//
// which stores two values and not five. The state is a window of eight cells,
// x(t-1), x(t) and a(t) to a(t+5), that slides along a track in memory. x(t) is
// kept with k(t) added, and a(t) with k(t+1), which leaves one key to add in each round.
//
// Second, every byte is kept in the basis of basis.go, in which π(s) is s ^ (s+s).

// Where the folded keys are. The opening ones belong to all of the first window
// but its first cell, and the closing one to that cell of the last.
const (
	openingKeysAt = firstKeyAt
	foldedKeysAt  = openingKeysAt + blockSize - 1
	closingKeyAt  = foldedKeysAt + rounds
)

// trackSize has a block to spare, so that no two tracks lie a multiple of 4 KiB
// apart. A load would then wait for a store to the other.
const trackSize = rounds + 2*blockSize

// foldKeys replaces the round keys, which follow the control word, by the folded keys.
func (m avx2) foldKeys(g *graph) {
	var keys, inBasis [rounds]*value
	for t := range keys {
		keys[t] = g.load(start.at(firstKeyAt + t))
	}
	sum := func(times ...int) *value {
		var terms []*value
		for _, t := range times {
			if t < 0 || t >= rounds {
				continue
			}
			if inBasis[t] == nil {
				inBasis[t] = m.mapBytes(g, keys[t], toBasis)
			}
			terms = append(terms, inBasis[t])
		}
		return g.xor(terms[0], terms[1:]...)
	}
	// From the last to the first, each round key is read before its place is taken.
	g.store(start.at(closingKeyAt), sum(rounds-1))
	for t := rounds - 1; t >= 0; t-- {
		g.store(start.at(foldedKeysAt+t), sum(t-1, t+3, t+4, t+5, t+7))
	}
	for t := range blockSize - 1 {
		g.store(start.at(openingKeysAt+t), sum(t))
	}
}

func (g group) addOpeningKeys(window blockState) blockState {
	for j := 1; j < blockSize; j++ {
		window[j] = g.xor(window[j], g.load(g.cell(g.home, openingKeysAt+j-1)))
	}
	return window
}

func (g group) addClosingKey(window blockState) blockState {
	window[0] = g.xor(window[0], g.load(g.cell(g.home, closingKeyAt)))
	return window
}

// feedback returns the values of a by which the one at a place differs from that byte of w.
func feedback(a []*value, place int) []*value { return a[max(place-4, 0):max(place-1, 0)] }

func (m avx2) toWindow(g *graph, w blockState) (window blockState) {
	for j, b := range w {
		window[(j+2)%blockSize] = m.mapBytes(g, b, toBasis)
	}
	a := window[2:]
	for j := range a {
		a[j] = g.xor(a[j], feedback(a, j)...)
	}
	return window
}

func (m avx2) fromWindow(g *graph, window blockState) (w blockState) {
	a := window[2:]
	for j := range a {
		w[j] = g.xor(a[j], feedback(a, j)...)
	}
	w[6], w[7] = window[0], window[1]
	for j, b := range w {
		w[j] = m.mapBytes(g, b, fromBasis)
	}
	return w
}

// slider writes a function that takes the groups in turn through every step. Its
// second argument has a track for each group, and R11 points to the end of that.
type slider struct {
	*function
	avx2 avx2
	sbox rowSBox
	// These point into the first group and the first track.
	block, key, window pointer
	// These go through the groups and the tracks.
	home, column, track pointer
}

func (m avx2) newSlider(name, doc string, sbox *[256]byte, firstBlock int) *slider {
	f := newFunction(m, name, doc)
	f.secondArgument, f.rereads = true, true
	s := &slider{function: f, avx2: m, sbox: rowSBox{m, sboxInBasis(sbox)}, block: f.newPointer(firstBlock * blockSize)}
	for _, p := range []*pointer{&s.key, &s.window, &s.home, &s.column, &s.track} {
		*p = f.newPointer(0)
	}
	window := m.pointers[s.window]
	f.emit("MOVQ tracks_base+24(FP), "+window, "MOVQ tracks_len+32(FP), R11", fmt.Sprintf("LEAQ (%s)(R11*8), R11", window))
	return s
}

// eachTrack repeats a body with s.track at each window in turn. The other
// pointers move on by a group each time.
func (s *slider) eachTrack(body func(), others ...pointer) {
	s.loops++
	label := fmt.Sprint("loop", s.loops)
	s.emit(s.setPointer(s.track, s.window, 0), label+":")
	body()
	for _, p := range others {
		s.advance(p, groupSize)
	}
	s.advance(s.track, trackSize)
	s.emit(fmt.Sprintf("CMPQ %s, R11", s.avx2.pointers[s.track]), "JCS "+label)
}

// eachGroup does a step with s.column at the block in hand.
func (s *slider) eachGroup(comment string, describe func(group)) {
	s.emit(s.setPointer(s.home, start, 0), s.setPointer(s.column, s.block, 0))
	s.eachTrack(func() {
		s.run(comment, func(g *graph) { describe(group{graph: g, home: s.home}) })
	}, s.home, s.column)
}

// slide does the rounds forwards (+1) or backwards (-1), with s.column at the
// key of each. It then takes the windows back to where they began.
func (s *slider) slide(direction, firstRound int, round func(g *graph)) {
	s.sbox.pin(s.function)
	s.emit(s.setPointer(s.key, start, foldedKeysAt+firstRound))
	s.repeat(rounds, func() {
		s.emit(s.setPointer(s.column, s.key, 0))
		s.eachTrack(func() { s.run("A round.", round) }, s.column)
		s.advance(s.key, direction)
		s.advance(s.window, direction)
	})
	s.pinned = 0
}

func (s *slider) cells(g *graph, places ...int) (values []*value) {
	for _, place := range places {
		values = append(values, g.load(s.track.at(place)))
	}
	return values
}

func (m avx2) blockCipher(sbox *[256]byte) []*function {
	return []*function{m.encrypt(sbox), m.decrypt(sbox)}
}

func (m avx2) encrypt(sbox *[256]byte) *function {
	s := m.newSlider("encrypt", encryptDoc, sbox, maxBlocks-1)
	s.eachGroup("Count down to the last block.", func(g group) { g.moveCountdown(maxBlocks - 1) })
	s.repeat(maxBlocks, func() {
		s.eachGroup("w = P(i) ^ I(i+1)", func(g group) {
			w := g.chain(g.loadBlock(s.column, 0), s.column)
			g.storeBlock(s.track, 0, g.addOpeningKeys(m.toWindow(g.graph, w)))
		})
		s.slide(+1, 0, func(g *graph) {
			sub := s.sbox.substitute(g, s.track.at(1))
			g.store(s.track.at(2), g.xor(sub, s.cells(g, 2)...))
			a := g.xor(double(g, sub), sub, g.load(s.column.at(0)))
			g.store(s.track.at(8), g.xor(a, s.cells(g, 4, 5, 6, 0)...))
		})
		s.eachGroup("I(i) = w", func(g group) {
			g.replaceBlock(s.column, m.fromWindow(g.graph, g.addClosingKey(g.loadBlock(s.track, 0))))
			g.moveCountdown(-1)
		})
		s.advance(s.window, -rounds)
		s.advance(s.block, -blockSize)
	})
	return s.function
}

func (m avx2) decrypt(sbox *[256]byte) *function {
	s := m.newSlider("decrypt", decryptDoc, sbox, 0)
	s.repeat(maxBlocks, func() {
		s.advance(s.window, rounds)
		s.eachGroup("w = I(i)", func(g group) {
			g.storeBlock(s.track, 0, g.addClosingKey(m.toWindow(g.graph, g.loadBlock(s.column, 0))))
		})
		s.slide(-1, rounds-1, func(g *graph) {
			sub := s.sbox.substitute(g, s.track.at(0))
			g.store(s.track.at(1), g.xor(sub, s.cells(g, 1)...))
			// The next round waits for this value, so s comes last.
			x := g.xor(g.load(s.column.at(0)), s.cells(g, 3, 4, 5, 7)...)
			g.store(s.track.at(-1), g.xor(x, sub, double(g, sub)))
		})
		s.eachGroup("P(i) = w ^ I(i+1)", func(g group) {
			w := m.fromWindow(g.graph, g.addOpeningKeys(g.loadBlock(s.track, 0)))
			g.replaceBlock(s.column, g.chain(w, s.column))
			g.moveCountdown(1)
		})
		s.advance(s.block, blockSize)
	})
	return s.function
}
