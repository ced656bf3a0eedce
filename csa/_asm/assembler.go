package main

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
)

// assembler holds what all kernels in Go assembly have in common.
type assembler struct {
	syntax
	machineTraits traits
	pointers      []string // the register of each pointer
	constants     []string
}

// syntax spells the instructions that the allocator adds by itself.
type syntax interface {
	register(n int) string
	move(from, to int) string
	loadVector(address string, to int) string
	storeVector(from int, address string) string
	constantAddress(symbol string, offset int) string
}

func (a *assembler) traits() traits { return a.machineTraits }

func (a *assembler) constantSymbol() string { return "constants" + a.traits().name + "<>" }

// constantOffset finds a place for some bytes among the file's constants.
func (a *assembler) constantOffset(data string) int {
	if !slices.Contains(a.constants, data) {
		a.constants = append(a.constants, data)
	}
	return len(strings.Join(a.constants[:slices.Index(a.constants, data)], ""))
}

func (a *assembler) address(c cell) string {
	if c.data != "" {
		return a.constantAddress(a.constantSymbol(), a.constantOffset(c.data))
	}
	return fmt.Sprintf("%d(%s)", c.offset*a.traits().width+c.skip, a.pointers[c.base])
}

// file joins the functions. frame puts each one's first and last instructions around it.
func (a *assembler) file(functions []*function, frame func(*function) []string) string {
	text := []byte("//go:build !purego\n\n#include \"go_asm.h\"\n#include \"textflag.h\"\n")
	for _, f := range functions {
		const sliceSize = 24
		arguments := sliceSize
		if f.secondArgument {
			arguments += sliceSize
		}
		text = fmt.Appendf(text, "\n// %s %s\nTEXT ·%[1]s(SB), NOSPLIT, $0-%[3]d\n", f.name, f.doc, arguments)
		for _, line := range frame(f) {
			if line != "" && !strings.HasSuffix(line, ":") {
				line = "\t" + line
			}
			text = fmt.Appendln(text, line)
		}
	}
	text = append(text, '\n')
	data := []byte(strings.Join(a.constants, ""))
	for i := 0; i < len(data); i += 8 {
		text = fmt.Appendf(text, "DATA %s+%d(SB)/8, $0x%016x\n", a.constantSymbol(), i, binary.LittleEndian.Uint64(data[i:]))
	}
	return string(fmt.Appendf(text, "GLOBL %s(SB), RODATA|NOPTR, $%d\n", a.constantSymbol(), len(data)))
}

// mapByNibbles applies a linear map to each byte, on a machine that can look up 16-byte tables.
func mapByNibbles(g *graph, low, high *value, linear func(byte) byte, lookUp func(g *graph, table []byte, index *value) *value) *value {
	var tables [2][16]byte
	for nibble := range byte(16) {
		tables[0][nibble], tables[1][nibble] = linear(nibble), linear(nibble<<4)
	}
	return g.xor(lookUp(g, tables[0][:], low), lookUp(g, tables[1][:], high))
}
