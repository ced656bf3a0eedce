package main

import "github.com/keyladder/keyladder/csa/_asm/circuit"

type avx2 struct {
	*x86
	planesByExchange
}

func newAVX2() avx2 {
	t := traits{name: "AVX2", file: "avx2_amd64.s", width: 32, gateInputs: 2, groupsTogether: 4}
	return avx2{x86: newX86(t, "Y", "VMOVDQU", 16)}
}

func (avx2) logic(table uint8, in []*value) []form {
	if table == circuit.AndNot {
		return []form{twoOperands("VPANDN", in[1], in[0])}
	}
	mnemonics := map[uint8]string{circuit.And: "VPAND", circuit.Or: "VPOR", circuit.Xor: "VPXOR"}
	return eitherOrder(mnemonics[table], in[0], in[1])
}

func (avx2) choose(g *graph, mask, one, zero *value) *value { return g.chooseByXor(mask, one, zero) }

func (m avx2) exchange(g *graph, a, b *value, bits int) (*value, *value) {
	return exchangeByXor(g, m, a, b, bits)
}

func (avx2) spreadTopBits(g *graph, x *value) *value {
	return g.instruction(twoOperands("VPCMPGTB", g.constant(0), x))
}

func (avx2) lookUp(g *graph, table []byte, index *value) *value {
	return g.instruction(twoOperands("VPSHUFB", g.constant(table...), index))
}

// chooseBytes reads only the top bit of each byte of the mask.
func (avx2) chooseBytes(g *graph, mask, one, zero *value) *value {
	return g.instruction(form{text: "VPBLENDVB {0}, {2}, {1}, {d}", in: []*value{mask, zero, one}, fromMemory: true})
}

func double(g *graph, x *value) *value { return g.instruction(twoOperands("VPADDB", x, x)) }

func (m avx2) mapBytes(g *graph, x *value, linear func(byte) byte) *value {
	nibble := g.constant(0x0f)
	return mapByNibbles(g, g.and(x, nibble), g.and(m.shiftRight(g, x, 4), nibble), linear, m.lookUp)
}
