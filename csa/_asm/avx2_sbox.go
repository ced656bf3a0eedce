package main

import (
	"crypto/subtle"
	"fmt"
	"slices"
)

// rowSBox looks up each quarter of the block S-box as four rows of 16 bytes, and
// lets bits 6 and 7 choose. VPSHUFB gives zero for an index whose top bit is set.
// So, as the index goes up for each row from the last to the first, the look-ups
// stop after the wanted row, and if each table is the difference of two rows they
// add up to that row.
type rowSBox struct {
	avx2
	sbox *[256]byte
}

const quarters, rowsInQuarter = 4, 4

// pinnedTables stay in the highest registers. The other six registers hold the
// index, the four sums and what has just been looked up.
const pinnedTables = 10

// table returns the tables in the order of their use.
func (s rowSBox) table(n int) []byte {
	quarter, row := n%quarters, rowsInQuarter-1-n/quarters
	rows := s.sbox[16*(rowsInQuarter*quarter+row):]
	table := slices.Clone(rows[:16])
	if n >= quarters {
		subtle.XORBytes(table, table, rows[16:])
	}
	return table
}

func (s rowSBox) pin(f *function) {
	f.pinned = pinnedTables
	for i := range pinnedTables {
		f.emit(s.loadVector(s.address(cell{data: string(slices.Repeat(s.table(i), 2))}), s.registers-1-i))
	}
}

func (s rowSBox) find(g *graph, n int, index *value) *value {
	if n >= pinnedTables {
		return s.lookUp(g, s.table(n), index)
	}
	return g.instruction(form{text: fmt.Sprintf("VPSHUFB {0}, %s, {d}", s.register(s.registers-1-n)), in: []*value{index}})
}

func (s rowSBox) substitute(g *graph, input cell) *value {
	x := g.load(input)
	index := g.and(x, g.constant(16*rowsInQuarter-1))
	sums := make([]*value, quarters)
	for quarter := range sums {
		sums[quarter] = s.find(g, quarter, index)
	}
	step := byte(0x80 - 16*(rowsInQuarter-1))
	for first := quarters; first < 16; first += quarters {
		index, step = s.addWords(g, index, g.constant(step)), 16
		for quarter, sum := range sums {
			sums[quarter] = g.xor(sum, s.find(g, first+quarter, index))
		}
	}
	bit6Clear, bit6Set := s.chooseBytes(g, x, sums[2], sums[0]), s.chooseBytes(g, x, sums[3], sums[1])
	return s.chooseBytes(g, double(g, x), bit6Set, bit6Clear)
}
