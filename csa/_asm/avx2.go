package main

import (
	"crypto/subtle"

	"github.com/keyladder/keyladder/csa/_asm/circuit"
)

type avx2 struct {
	*x86
	planesByExchange
}

func newAVX2() avx2 {
	t := traits{name: "AVX2", file: "avx2_amd64.s", width: 32, gateInputs: 2, groupsTogether: 2, roundsUnrolled: 4}
	return avx2{x86: newX86(t, "Y", "VMOVDQU", 16)}
}

func (m avx2) transposers() []*function { return transposeTiles(m) }

func (avx2) logic(table uint8, in []*value) []form {
	if table == circuit.AndNot {
		return []form{twoOperands("VPANDN", in[1], in[0])}
	}
	mnemonics := map[uint8]string{circuit.And: "VPAND", circuit.Or: "VPOR", circuit.Xor: "VPXOR"}
	return eitherOrder(mnemonics[table], in[0], in[1])
}

func (avx2) choose(g *graph, mask, one, zero *value) *value { return g.chooseByXor(mask, one, zero) }

func (m avx2) exchange(g *graph, a, b *value, bits int) (*value, *value) {
	even, odd := "VPUNPCKLQDQ", "VPUNPCKHQDQ"
	switch {
	case bits < 64:
		return exchangeByXor(g, m, a, b, bits)
	case bits == 128:
		even, odd = "VPERM2I128 $0x20,", "VPERM2I128 $0x31,"
	}
	return g.instruction(twoOperands(even, a, b)), g.instruction(twoOperands(odd, a, b))
}

func (avx2) spreadTopBits(g *graph, x *value) *value {
	return g.instruction(twoOperands("VPCMPGTB", g.constant(0), x))
}

func (avx2) lookUp(g *graph, table []byte, index *value) *value {
	return g.instruction(twoOperands("VPSHUFB", g.constant(table...), index))
}

// substitute looks up each half of the S-box as eight rows of 16 bytes. VPSHUFB
// gives zero for an index whose top bit is set. So, as the index goes up by 16
// for each row from the last to the first, the look-ups stop after the wanted
// row, and if each table is the difference of two rows they add up to that row.
func (m avx2) substitute(g *graph, x *value, sbox *[256]byte) *value {
	var sums [2]*value
	index := g.and(x, g.constant(0x7f))
	for row := 7; row >= 0; row-- {
		for half, sum := range sums {
			rows := sbox[128*half+16*row:]
			if row == 7 {
				sums[half] = m.lookUp(g, rows[:16], index)
				continue
			}
			difference := make([]byte, 16)
			subtle.XORBytes(difference, rows[:16], rows[16:])
			sums[half] = g.xor(sum, m.lookUp(g, difference, index))
		}
		index = m.addWords(g, index, g.constant(16))
	}
	return g.instruction(form{text: "VPBLENDVB {0}, {2}, {1}, {d}", in: []*value{x, sums[0], sums[1]}})
}

func (m avx2) permute(g *graph, x *value) *value {
	nibble := g.constant(0x0f)
	return permuteByNibbles(g, g.and(x, nibble), g.and(m.shiftRight(g, x, 4), nibble), m.lookUp)
}
