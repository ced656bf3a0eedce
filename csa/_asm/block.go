package main

import "fmt"

// The block cipher is byte-sliced: a vector holds one byte of the state for
// every lane of a group.
//
// The keys are the folded keys of package csa. Each is added as a byte enters w7,
// where it costs a three-input gate nothing, and the whitening bytes take out what
// they leave in the state.

// bitMoves is π: bit i of a byte moves to bit bitMoves[i].
var bitMoves = [8]int{1, 7, 5, 4, 2, 6, 0, 3}

type blockState [blockSize]*value

// byteMachine has the block cipher's S and π on each byte.
type byteMachine interface {
	machine
	substitute(g *graph, x *value, sbox *[256]byte) *value
	permute(g *graph, x *value) *value
}

type round func(g *graph, w blockState, key *value) blockState

// A lookUp returns S[x] and π of that.
type lookUp func(g *graph, x *value) (s, permuted *value)

func substituteThenPermute(m byteMachine, sbox *[256]byte) lookUp {
	return func(g *graph, x *value) (s, permuted *value) {
		s = m.substitute(g, x, sbox)
		return s, m.permute(g, s)
	}
}

// plainBlockCipher keeps the state as the cipher defines it.
func plainBlockCipher(m byteMachine, sbox *[256]byte) []*function {
	find := substituteThenPermute(m, sbox)
	return []*function{encrypt(m, forwards(find)), decrypt(m, backwards(find))}
}

func forwards(find lookUp) round {
	return func(g *graph, w blockState, key *value) blockState {
		s, permuted := find(g, w[7])
		w5 := g.xor(w[6], permuted)
		w7 := g.xor(w[0], key, s)
		return blockState{w[1], g.xor(w[2], w[0]), g.xor(w[3], w[0]), g.xor(w[4], w[0]), w[5], w5, w[7], w7}
	}
}

func backwards(find lookUp) round {
	return func(g *graph, w blockState, key *value) blockState {
		s, permuted := find(g, w[6])
		w6 := g.xor(w[5], permuted)
		l := g.xor(w[7], key, s)
		return blockState{l, w[0], g.xor(w[1], l), g.xor(w[2], l), g.xor(w[3], l), w[4], w6, w[6]}
	}
}

const (
	encryptDoc = "chains and encrypts the blocks of some groups, last block first."
	decryptDoc = "decrypts and unchains the blocks of some groups."
)

// A blockWalk is what a function does to each block.
type blockWalk struct {
	open      func(g group) blockState
	round     round
	direction int // through the round keys: forwards (+1) or backwards (-1)
	close     func(g group, w blockState)
	// opening and closing are comments.
	opening, closing string
}

func encrypt(m machine, round round) *function {
	f := newFunction(m, "encrypt", encryptDoc)
	f.usesSBox = true
	block := f.newPointer((maxBlocks - 1) * blockSize)
	key := f.newPointer(0)
	f.runGroups("Count down to the last block.", func(g group) { g.moveCountdown(maxBlocks - 1) })
	f.repeat(maxBlocks, func() {
		f.walk(key, blockWalk{
			opening: "w = P(i) ^ I(i+1)",
			open:    func(g group) blockState { return g.addFirstKey(g.chain(g.loadBlock(block, 0), block)) },
			round:   round, direction: +1,
			closing: "I(i) = w",
			close: func(g group, w blockState) {
				g.replaceBlock(block, g.whiten(w))
				g.moveCountdown(-1)
			},
		})
		f.advance(block, -blockSize)
	})
	return f
}

func decrypt(m machine, round round) *function {
	f := newFunction(m, "decrypt", decryptDoc)
	f.usesSBox = true
	block := f.newPointer(0)
	key := f.newPointer(0)
	f.repeat(maxBlocks, func() {
		f.walk(key, blockWalk{
			opening: "w = I(i)",
			open:    func(g group) blockState { return g.whiten(g.loadBlock(block, 0)) },
			round:   round, direction: -1,
			closing: "P(i) = w ^ I(i+1)",
			close: func(g group, w blockState) {
				g.replaceBlock(block, g.chain(g.addFirstKey(w), block))
				g.moveCountdown(1)
			},
		})
		f.advance(block, blockSize)
	})
	return f
}

// walk does one block of each group.
func (f *function) walk(key pointer, b blockWalk) {
	if f.traits().roundsUnrolled == rounds {
		f.run(b.opening+", all the rounds, and "+b.closing, b.inRegisters)
		return
	}
	f.runGroups(b.opening, func(g group) { g.storeBlock(start, blockStateAt, b.open(g)) })
	f.allRounds(key, b.direction, b.round)
	f.runGroups(b.closing, func(g group) { b.close(g, g.loadBlock(start, blockStateAt)) })
}

// inRegisters stores no state between the steps.
func (b blockWalk) inRegisters(all *graph) {
	var states []blockState
	for _, g := range all.groups() {
		states = append(states, b.open(g))
	}
	first := 0
	if b.direction < 0 {
		first = rounds - 1
	}
	for t := range rounds {
		for i, g := range all.groups() {
			states[i] = b.round(all, states[i], g.load(g.cell(start, roundKeysAt+first+b.direction*t)))
		}
	}
	for i, g := range all.groups() {
		b.close(g, states[i])
	}
}

// allRounds goes through the round keys forwards (+1) or backwards (-1).
func (f *function) allRounds(key pointer, direction int, round round) {
	unrolled := f.traits().roundsUnrolled
	firstPass, firstRound := 0, 0
	if direction < 0 {
		firstPass, firstRound = rounds-unrolled, unrolled-1
	}
	f.emit(f.setPointer(key, start, roundKeysAt+firstPass))
	f.repeat(rounds/unrolled, func() {
		f.run(fmt.Sprint(unrolled, " rounds, of each group in turn."), func(all *graph) {
			for i := range unrolled {
				for _, g := range all.groups() {
					k := g.load(g.cell(key, firstRound+direction*i))
					g.storeBlock(start, blockStateAt, round(all, g.loadBlock(start, blockStateAt), k))
				}
			}
		})
		f.advance(key, direction*unrolled)
	})
}

// group is a graph as one of the groups that are worked on together sees it.
type group struct {
	*graph
	home  pointer // to the first group
	index int
}

func (g *graph) groups() (all []group) {
	for i := range g.traits().groupsTogether {
		all = append(all, group{g, start, i})
	}
	return all
}

func (f *function) runGroups(comment string, describe func(group)) {
	f.run(comment, func(all *graph) {
		for _, g := range all.groups() {
			describe(g)
		}
	})
}

func (g group) cell(p pointer, offset int) cell { return p.at(g.index*groupSize + offset) }

func (g group) loadBlock(p pointer, offset int) (w blockState) {
	for j := range w {
		w[j] = g.load(g.cell(p, offset+j))
	}
	return w
}

func (g group) storeBlock(p pointer, offset int, w blockState) {
	for j := range w {
		g.store(g.cell(p, offset+j), w[j])
	}
}

func (g group) addFirstKey(w blockState) blockState {
	w[7] = g.xor(w[7], g.load(g.cell(start, firstKeyAt)))
	return w
}

func (g group) whiten(w blockState) blockState {
	for j := range rowSize - whiteningAt {
		w[j] = g.xor(w[j], g.load(g.cell(start, whiteningAt+j)))
	}
	return w
}

// countdown returns the countdown as it will be so many blocks further on. No
// byte of it ever wraps, so it can be worked on in whole words.
func (g group) countdown(blocks int) *value {
	now := g.load(g.cell(g.home, countdownAt))
	return g.addWords(g.graph, now, g.words(uint64(-blocks)*0x0101010101010101))
}

func (g group) moveCountdown(blocks int) { g.store(g.cell(g.home, countdownAt), g.countdown(blocks)) }

// chain adds the next block in the lanes that have one.
func (g group) chain(w blockState, block pointer) blockState {
	hasNext := g.spreadTopBits(g.graph, g.countdown(1))
	for j, next := range g.loadBlock(block, blockSize) {
		w[j] = g.xor(g.and(hasNext, next), w[j])
	}
	return w
}

// replaceBlock spares the lanes that have ended, since their residue may be here.
func (g group) replaceBlock(block pointer, w blockState) {
	hasBlock := g.spreadTopBits(g.graph, g.load(g.cell(g.home, countdownAt)))
	for j, old := range g.loadBlock(block, 0) {
		g.store(g.cell(block, j), g.chooseBytes(g.graph, hasBlock, w[j], old))
	}
}
