package main

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"

	"github.com/keyladder/keyladder/csa/_asm/circuit"
)

type neon struct {
	assembler
	planesByExchange
}

// The block cipher keeps its S-box in the registers from this one up.
const firstTableRegister = 16

const neonConstants = "R9"

var neonCounters = []string{"R7", "R8"}

func newNEON() *neon {
	m := &neon{}
	t := traits{name: "NEON", file: "neon_arm64.s", width: 16, gateInputs: 2, choosesAtOnce: true, groupsTogether: 2, roundsUnrolled: 8}
	m.assembler = assembler{syntax: m, machineTraits: t, pointers: []string{"R0", "R1", "R2", "R3", "R4", "R5", "R6"}}
	return m
}

func (m *neon) transposers() []*function { return transposeTiles(m) }

func (*neon) register(n int) string    { return fmt.Sprint("V", n) }
func (*neon) move(from, to int) string { return fmt.Sprintf("VMOV V%d.B16, V%d.B16", from, to) }

func (*neon) loadVector(address string, to int) string {
	return fmt.Sprintf("FMOVQ %s, F%d", address, to)
}

func (*neon) storeVector(from int, address string) string {
	return fmt.Sprintf("FMOVQ F%d, %s", from, address)
}

func (*neon) constantAddress(_ string, offset int) string {
	return fmt.Sprintf("%d(%s)", offset, neonConstants)
}

func (m *neon) straight(f *function, values []*value) []string {
	registers := 32
	if f.usesSBox {
		registers = firstTableRegister
	}
	lines := allocate(&m.assembler, f, registers, values)
	for i, line := range lines {
		lines[i] = encodeBIC(line)
	}
	return lines
}

var bic = regexp.MustCompile(`^VBIC V(\d+).B16, V(\d+).B16, V(\d+).B16$`)

// encodeBIC spells out the one instruction that Go's assembler does not know.
func encodeBIC(line string) string {
	match := bic.FindStringSubmatch(line)
	if match == nil {
		return line
	}
	word := 0x4e601c00
	for i, shift := range []int{16, 5, 0} {
		register, _ := strconv.Atoi(match[1+i]) // it matched \d+
		word |= register << shift
	}
	return fmt.Sprintf("WORD $%#x // %s", word, line)
}

func (m *neon) setPointer(to, from pointer, offset int) string {
	if offset == 0 {
		return fmt.Sprintf("MOVD %s, %s", m.pointers[from], m.pointers[to])
	}
	return fmt.Sprintf("ADD $%d, %s, %s", offset*m.traits().width, m.pointers[from], m.pointers[to])
}

func (*neon) loop(f *function, count int, body []string) []string {
	counter, label := neonCounters[f.depth], fmt.Sprint("loop", f.loops)
	return slices.Concat(
		[]string{fmt.Sprintf("MOVD $%d, %s", count, counter), label + ":"},
		body,
		[]string{"SUB $1, " + counter, fmt.Sprintf("CBNZ %s, %s", counter, label)})
}

func (m *neon) source(functions []*function) string {
	return m.file(functions, func(f *function) []string {
		lines := []string{"MOVD w_base+0(FP), " + m.pointers[start], fmt.Sprintf("MOVD $%s(SB), %s", m.constantSymbol(), neonConstants)}
		if f.usesSBox {
			lines = append(lines, "MOVD $·blockSBox(SB), R1")
			for quarter := range 4 {
				lines = append(lines, "VLD1.P 64(R1), "+tableRegisters(quarter))
			}
		}
		return slices.Concat(lines, f.lines, []string{"RET"})
	})
}

func tableRegisters(quarter int) string {
	r := firstTableRegister + 4*quarter
	return fmt.Sprintf("[V%d.B16, V%d.B16, V%d.B16, V%d.B16]", r, r+1, r+2, r+3)
}

// arranged is the usual form of an instruction, on elements such as B16 or D2.
func arranged(mnemonic, elements string, a, b *value) form {
	return form{text: fmt.Sprintf("%s {1}.%s, {0}.%[2]s, {d}.%[2]s", mnemonic, elements), in: []*value{a, b}}
}

func (*neon) logic(table uint8, in []*value) []form {
	mnemonics := map[uint8]string{circuit.And: "VAND", circuit.Or: "VORR", circuit.Xor: "VEOR", circuit.AndNot: "VBIC"}
	return []form{arranged(mnemonics[table], "B16", in[0], in[1])}
}

func (*neon) choose(g *graph, mask, one, zero *value) *value {
	overwriting := func(mnemonic string, in ...*value) form {
		return form{text: mnemonic + " {2}.B16, {1}.B16, {d}.B16", in: in, overwrites: true}
	}
	return g.instruction(overwriting("VBSL", mask, one, zero), overwriting("VBIT", zero, one, mask), overwriting("VBIF", one, zero, mask))
}

func (m *neon) exchange(g *graph, a, b *value, bits int) (*value, *value) {
	if bits < 8 {
		even := evenUnits(g, bits)
		return m.choose(g, even, a, m.shiftLeft(g, b, bits)), m.choose(g, even, m.shiftRight(g, a, bits), b)
	}
	elements := map[int]string{8: "B16", 16: "H8", 32: "S4", 64: "D2"}[bits]
	return g.instruction(arranged("VTRN1", elements, a, b)), g.instruction(arranged("VTRN2", elements, a, b))
}

// The shifts work on bytes, which is enough for the units that they are used for.

func (*neon) shiftLeft(g *graph, x *value, bits int) *value {
	return g.instruction(form{text: fmt.Sprintf("VSHL $%d, {0}.B16, {d}.B16", bits), in: []*value{x}})
}

func (*neon) shiftRight(g *graph, x *value, bits int) *value {
	return g.instruction(form{text: fmt.Sprintf("VUSHR $%d, {0}.B16, {d}.B16", bits), in: []*value{x}})
}

func (*neon) addWords(g *graph, a, b *value) *value {
	return g.instruction(arranged("VADD", "D2", a, b))
}

func (*neon) spreadTopBits(g *graph, x *value) *value {
	return g.instruction(arranged("VCMTST", "B16", x, g.constant(0x80)))
}

// substitute looks up each quarter of the S-box. TBX leaves a byte alone if its
// index is beyond the table.
func (*neon) substitute(g *graph, x *value, _ *[256]byte) *value {
	s := g.instruction(form{text: "VTBL {0}.B16, " + tableRegisters(0) + ", {d}.B16", in: []*value{x}})
	for quarter := 1; quarter < 4; quarter++ {
		x = g.instruction(arranged("VSUB", "B16", x, g.constant(64)))
		s = g.instruction(form{text: "VTBX {1}.B16, " + tableRegisters(quarter) + ", {d}.B16", in: []*value{s, x}, overwrites: true})
	}
	return s
}

func (m *neon) permute(g *graph, x *value) *value {
	lookUp := func(g *graph, table []byte, index *value) *value {
		return g.instruction(form{text: "VTBL {1}.B16, [{0}.B16], {d}.B16", in: []*value{g.constant(table...), index}})
	}
	return mapByNibbles(g, g.and(x, g.constant(0x0f)), m.shiftRight(g, x, 4), permuteByte, lookUp)
}

func (m *neon) blockCipher(sbox *[256]byte) []*function { return plainBlockCipher(m, sbox) }

func (m *neon) chooseBytes(g *graph, mask, one, zero *value) *value {
	return m.choose(g, mask, one, zero)
}
