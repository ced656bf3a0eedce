package main

import (
	"fmt"
	"slices"
)

// x86 holds what AVX2 and AVX-512 have in common.
type x86 struct {
	assembler
	prefix, mover string
	registers     int
}

var x86Counters = []string{"CX", "DX"}

func newX86(t traits, prefix, mover string, registers int) *x86 {
	m := &x86{prefix: prefix, mover: mover, registers: registers}
	m.assembler = assembler{syntax: m, machineTraits: t, pointers: []string{"DI", "AX", "BX", "SI", "R8", "R9", "R10"}}
	return m
}

func (m *x86) register(n int) string    { return fmt.Sprint(m.prefix, n) }
func (m *x86) move(from, to int) string { return m.loadVector(m.register(from), to) }

func (m *x86) loadVector(address string, to int) string {
	return fmt.Sprintf("%s %s, %s", m.mover, address, m.register(to))
}

func (m *x86) storeVector(from int, address string) string {
	return fmt.Sprintf("%s %s, %s", m.mover, m.register(from), address)
}

func (*x86) constantAddress(symbol string, offset int) string {
	return fmt.Sprintf("%s+%d(SB)", symbol, offset)
}

func (m *x86) straight(f *function, values []*value) []string {
	return allocate(&m.assembler, f, m.registers, values)
}

func (m *x86) setPointer(to, from pointer, offset int) string {
	if offset == 0 {
		return fmt.Sprintf("MOVQ %s, %s", m.pointers[from], m.pointers[to])
	}
	return fmt.Sprintf("LEAQ %s, %s", m.address(from.at(offset)), m.pointers[to])
}

func (*x86) loop(f *function, count int, body []string) []string {
	counter, label := x86Counters[f.depth], fmt.Sprint("loop", f.loops)
	return slices.Concat(
		[]string{fmt.Sprintf("MOVQ $%d, %s", count, counter), label + ":"},
		body,
		[]string{"DECQ " + counter, "JNZ " + label})
}

func (m *x86) source(functions []*function) string {
	return m.file(functions, func(f *function) []string {
		return slices.Concat([]string{"MOVQ w_base+0(FP), " + m.pointers[start]}, f.lines, []string{"VZEROUPPER", "RET"})
	})
}

// twoOperands is the usual form of an instruction, with a and b in Intel's order.
func twoOperands(mnemonic string, a, b *value) form {
	return form{text: mnemonic + " {1}, {0}, {d}", in: []*value{a, b}, fromMemory: true}
}

func eitherOrder(mnemonic string, a, b *value) []form {
	return []form{twoOperands(mnemonic, a, b), twoOperands(mnemonic, b, a)}
}

func (*x86) addWords(g *graph, a, b *value) *value {
	return g.instruction(eitherOrder("VPADDQ", a, b)...)
}

func (*x86) shiftLeft(g *graph, x *value, bits int) *value {
	return g.instruction(form{text: fmt.Sprintf("VPSLLQ $%d, {0}, {d}", bits), in: []*value{x}})
}

func (*x86) shiftRight(g *graph, x *value, bits int) *value {
	return g.instruction(form{text: fmt.Sprintf("VPSRLQ $%d, {0}, {d}", bits), in: []*value{x}})
}
