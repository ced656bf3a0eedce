package main

import (
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/keyladder/keyladder/csa/_asm/circuit"
)

type avx512 struct{ *x86 }

func newAVX512() avx512 {
	t := traits{name: "AVX512", file: "avx512_amd64.s", width: 64, gateInputs: 3, choosesAtOnce: true, groupsTogether: 4, roundsUnrolled: 28}
	t.pause = []string{"CMPB ·pauseKeystream(SB), $0", "JEQ unpaused", "LFENCE", "unpaused:"}
	return avx512{newX86(t, "Z", "VMOVDQU64", 32)}
}

// logic offers VPTERNLOGQ with its operands in every order, since it overwrites the first.
func (avx512) logic(table uint8, in []*value) (forms []form) {
	if len(in) == 2 && table == circuit.Xor {
		return eitherOrder("VPXORQ", in[0], in[1])
	}
	gate := &value{table: table, in: in}
	for i, first := range in {
		for j, last := range in {
			if i == j {
				continue
			}
			order, operands := []*value{first, nil, last}, []*value{first, last}
			text := "VPTERNLOGQ $0x%02x, {1}, {d}, {d}"
			if len(in) == 3 {
				order[1] = in[3-i-j]
				operands, text = order, "VPTERNLOGQ $0x%02x, {2}, {1}, {d}"
			}
			forms = append(forms, form{text: fmt.Sprintf(text, tableOver(gate, order)), in: operands, overwrites: true, fromMemory: true})
		}
	}
	return forms
}

func (avx512) choose(g *graph, mask, one, zero *value) *value { return g.gate(0xca, mask, one, zero) }

func (m avx512) exchange(g *graph, a, b *value, bits int) (*value, *value) {
	switch bits {
	case 64:
		return lowWords(g, a, b), highWords(g, a, b)
	case 256:
		return g.instruction(twoOperands("VSHUFI64X2 $0x44,", a, b)), g.instruction(twoOperands("VSHUFI64X2 $0xee,", a, b))
	case 8, 16:
		// One double shift puts both units that move where they belong.
		mnemonic := map[int]string{8: "VPSHLDW $8,", 16: "VPSHLDD $16,"}[bits]
		moved, even := g.instruction(twoOperands(mnemonic, b, a)), evenUnits(g, bits)
		return m.choose(g, even, a, moved), m.choose(g, even, moved, b)
	}
	// VPERMT2D numbers the 32-bit words of its own register from 0, and those of the other from 16.
	unit := uint32(bits / 32)
	keep := func(own, other *value, kept uint32) *value {
		var indexes []byte
		for i := range uint32(16) {
			if i&unit != kept {
				i = 16 + i ^ unit
			}
			indexes = binary.LittleEndian.AppendUint32(indexes, i)
		}
		return g.instruction(form{text: "VPERMT2D {2}, {1}, {d}", in: []*value{own, g.constant(indexes...), other}, overwrites: true, fromMemory: true})
	}
	return keep(a, b, 0), keep(b, a, unit)
}

// mixBits makes bit i of each byte the parity of the bits that sources[i] names.
func mixBits(g *graph, x *value, sources [8]byte) *value {
	return g.instruction(twoOperands("VGF2P8AFFINEQB $0,", x, g.words(binary.BigEndian.Uint64(sources[:]))))
}

func (avx512) spreadTopBits(g *graph, x *value) *value {
	return mixBits(g, x, [8]byte{0x80, 0x80, 0x80, 0x80, 0x80, 0x80, 0x80, 0x80})
}

func (avx512) permute(g *graph, x *value) *value {
	var sources [8]byte
	for from, to := range bitMoves {
		sources[to] = 1 << from
	}
	return mixBits(g, x, sources)
}

// substitute looks up each quarter of the S-box, and lets bits 6 and 7 choose. Intel's
// processors split each VPERMI2B of [halves] into three operations.
func (m avx512) substitute(g *graph, x *value, sbox *[256]byte) *value {
	g.effect(form{text: "VPTESTMB {1}, {0}, K1", in: []*value{x, g.constant(0x40)}, fromMemory: true})
	bit7 := m.spreadTopBits(g, x)
	half := func(table []byte) *value {
		first := g.instruction(twoOperands("VPERMB", x, g.constant(table[:64]...)))
		in := []*value{first, x, g.constant(table[64:]...)}
		return g.instruction(form{text: "VPERMB {2}, {1}, K1, {d}", in: in, overwrites: true, fromMemory: true})
	}
	return m.choose(g, bit7, half(sbox[128:]), half(sbox[:128]))
}

// fromPlanes brings a byte of each plane into every word, and turns the words.
func (avx512) fromPlanes(g *graph, planes []*value) []*value {
	slices.Reverse(planes)
	return turnWords(g, interleave(g, planes, 3), 1)
}

// toPlanes goes on round, since four turns or seven interleavings change nothing.
func (avx512) toPlanes(g *graph, columns []*value) []*value {
	planes := interleave(g, turnWords(g, columns, 4-1), 7-3)
	slices.Reverse(planes)
	return planes
}

// interleave shuffles the bytes of eight vectors as one shuffles cards, in each 16-byte quarter.
func interleave(g *graph, vectors []*value, times int) []*value {
	for range times {
		var next []*value
		for i, a := range vectors[:4] {
			b := vectors[4+i]
			next = append(next, g.instruction(twoOperands("VPUNPCKLBW", a, b)), g.instruction(twoOperands("VPUNPCKHBW", a, b)))
		}
		vectors = next
	}
	return vectors
}

// turnWords turns each word, as a square of 8 by 8 bits, through right angles.
func turnWords(g *graph, vectors []*value, times int) []*value {
	for i := range vectors {
		for range times {
			vectors[i] = g.instruction(twoOperands("VGF2P8AFFINEQB $0,", g.words(0x8040201008040201), vectors[i]))
		}
	}
	return vectors
}

func (m avx512) blockCipher(sbox *[256]byte) []*function {
	return slices.Concat(plainBlockCipher(m, sbox),
		halves{m, "Zen", 4}.blockCipher(sbox),
		halves{m, "Narrow", 1}.blockCipher(sbox))
}

func (m avx512) chooseBytes(g *graph, mask, one, zero *value) *value {
	return m.choose(g, mask, one, zero)
}
