package main

import (
	"bytes"
	"encoding/binary"
	"slices"

	"github.com/keyladder/keyladder/csa/_asm/circuit"
)

// instructionSet holds the operations that differ between processors.
type instructionSet interface {
	// logic returns the ways to work out a gate.
	logic(table uint8, in []*value) []form
	// choose takes each bit from one or from zero, as the mask says.
	choose(g *graph, mask, one, zero *value) *value
	// exchange cuts two vectors into units of so many bits, and swaps the odd units
	// of a with the even units of b.
	exchange(g *graph, a, b *value, bits int) (*value, *value)
	// toPlanes turns a byte of every lane of the eight groups into a vector for each
	// bit, lowest first. fromPlanes undoes that. The order of lanes in a plane is free.
	toPlanes(g *graph, columns []*value) []*value
	fromPlanes(g *graph, planes []*value) []*value
	// addWords adds 64-bit words.
	addWords(g *graph, a, b *value) *value
	// spreadTopBits fills each byte with its top bit.
	spreadTopBits(g *graph, x *value) *value
	// chooseBytes is choose for a mask whose bytes are each all ones or all zeros.
	chooseBytes(g *graph, mask, one, zero *value) *value
}

// cell is a place in memory that holds one vector.
type cell struct {
	base   pointer
	offset int    // in vectors
	skip   int    // bytes, if it is only a part of that vector
	data   string // the bytes of a constant, which has no base
}

// value is a node of a graph. It is a load, a store, a gate or an instruction.
type value struct {
	loaded, stored *cell
	isGate         bool
	table          uint8
	in             []*value // of a gate or a store
	forms          []form
	hasEffect      bool // kept though nothing reads it
}

// form is one way to write an instruction. In its text {d} is the result, and
// {0}, {1} and {2} are the operands. On x86, {d.low} is the lowest 16 bytes of {d}.
type form struct {
	text       string
	in         []*value
	overwrites bool // the result takes the register of the first operand
	fromMemory bool // the last operand may be in memory
}

func (v *value) inputs() []*value {
	if v.forms != nil {
		return v.forms[0].in
	}
	return v.in
}

// graph is a straight run of code. Only memory carries values from one graph to
// the next. Within a graph, cells on different pointers must not overlap.
type graph struct {
	machine
	values []*value
	memory map[cell]*value // what each cell is known to hold
}

func (g *graph) add(v *value) *value {
	g.values = append(g.values, v)
	return v
}

func (g *graph) load(c cell) *value {
	if g.memory[c] == nil {
		g.memory[c] = g.add(&value{loaded: &c})
	}
	return g.memory[c]
}

// store replaces any earlier store to the cell, since loads have bypassed that.
func (g *graph) store(c cell, v *value) {
	g.values = slices.DeleteFunc(g.values, func(old *value) bool { return old.stored != nil && *old.stored == c })
	g.memory[c] = v
	g.add(&value{stored: &c, in: []*value{v}, hasEffect: true})
}

// constant repeats a pattern to fill a vector.
func (g *graph) constant(pattern ...byte) *value {
	return g.load(cell{data: string(bytes.Repeat(pattern, g.traits().width/len(pattern)))})
}

func (g *graph) words(word uint64) *value {
	return g.constant(binary.LittleEndian.AppendUint64(nil, word)...)
}

func (g *graph) instruction(forms ...form) *value { return g.add(&value{forms: forms}) }

// effect adds an instruction that has no vector as its result.
func (g *graph) effect(f form) { g.add(&value{forms: []form{f}, hasEffect: true}) }

func (g *graph) gate(table uint8, in ...*value) *value {
	return g.add(&value{isGate: true, table: table, in: in})
}

func (g *graph) and(a, b *value) *value { return g.gate(circuit.And, a, b) }

func (g *graph) xor(sum *value, terms ...*value) *value {
	for _, term := range terms {
		sum = g.gate(circuit.Xor, sum, term)
	}
	return sum
}

// chooseByXor is choose for a processor that has no instruction for it.
func (g *graph) chooseByXor(mask, one, zero *value) *value {
	return g.xor(zero, g.and(mask, g.xor(one, zero)))
}

// lower returns the values that matter, with instructions chosen for the gates.
func (g *graph) lower() []*value {
	readers := g.dropUnread()
	if g.traits().gateInputs == 3 {
		for _, v := range g.values {
			for v.isGate && absorbOne(v, readers) {
			}
		}
		g.dropUnread()
	}
	for _, v := range g.values {
		if v.isGate {
			v.forms = g.logic(v.table, v.in)
		}
	}
	return hoist(g.values)
}

// dropUnread removes dead values and counts the readers of the others.
func (g *graph) dropUnread() map[*value]int {
	readers := map[*value]int{}
	dead := func(v *value) bool { return !v.hasEffect && readers[v] == 0 }
	for _, v := range slices.Backward(g.values) {
		if !dead(v) {
			for _, in := range v.inputs() {
				readers[in]++
			}
		}
	}
	g.values = slices.DeleteFunc(g.values, dead)
	return readers
}

// absorbOne merges into a gate another that only it reads, if the two have no
// more than three inputs between them.
func absorbOne(outer *value, readers map[*value]int) bool {
	for _, inner := range outer.in {
		if !inner.isGate || readers[inner] > 1 {
			continue
		}
		var merged []*value
		for _, in := range slices.Concat(inner.in, outer.in) {
			if in != inner && !slices.Contains(merged, in) {
				merged = append(merged, in)
			}
		}
		if len(merged) <= 3 {
			outer.table, outer.in = tableOver(outer, merged), merged
			return true
		}
	}
	return false
}

// tableOver returns a gate's truth table in terms of values that it depends on,
// directly or through other gates. The first is the top bit of the index.
func tableOver(gate *value, inputs []*value) (table uint8) {
	var eval func(v *value, row int) uint8
	eval = func(v *value, row int) uint8 {
		if i := slices.Index(inputs, v); i >= 0 {
			return uint8(row >> (len(inputs) - 1 - i) & 1)
		}
		var index uint8
		for _, in := range v.in {
			index = index<<1 | eval(in, row)
		}
		return v.table >> index & 1
	}
	for row := range 1 << len(inputs) {
		table |= eval(gate, row) << row
	}
	return table
}
