package main

// halves is AVX-512 with the block S-box looked up in two halves. That takes four
// operations in place of seven where VPERMI2B is one, as on AMD's processors, and
// has the shorter latency on all. The state stays in registers for a whole block,
// since on Zen 4 a store costs as much as four gates.
type halves struct {
	avx512
	variant string // goes into the names of its functions
	groups  int
}

func (m halves) traits() traits {
	t := m.avx512.traits()
	t.name, t.groupsTogether, t.roundsUnrolled = m.variant+t.name, m.groups, rounds
	return t
}

func (halves) substitute(g *graph, x *value, sbox *[256]byte) *value {
	g.effect(form{text: "VPMOVB2M {0}, K1", in: []*value{x}})
	half := func(table []byte) *value {
		in := []*value{x, g.constant(table[:64]...), g.constant(table[64:]...)}
		return g.instruction(form{text: "VPERMI2B {2}, {1}, {d}", in: in, overwrites: true, fromMemory: true})
	}
	return g.instruction(form{text: "VPBLENDMB {1}, {0}, K1, {d}", in: []*value{half(sbox[:128]), half(sbox[128:])}})
}

// blockCipher decrypts with π inside the table, since there the next round waits for π(s) and not for s.
func (m halves) blockCipher(sbox *[256]byte) []*function {
	var permutedSBox [256]byte
	for x, s := range sbox {
		permutedSBox[x] = permuteByte(s)
	}
	var undo [8]byte
	for from, to := range bitMoves {
		undo[from] = 1 << to
	}
	permutedFirst := func(g *graph, x *value) (s, permuted *value) {
		permuted = m.substitute(g, x, &permutedSBox)
		return mixBits(g, permuted, undo), permuted
	}
	return []*function{encrypt(m, forwards(substituteThenPermute(m, sbox))), decrypt(m, backwards(permutedFirst))}
}
