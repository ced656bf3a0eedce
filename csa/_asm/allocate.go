package main

import (
	"fmt"
	"math"
	"slices"
	"strings"
)

// allocator gives registers to one graph. Loads wait until their value is needed.
// When registers run out, the value that is needed last gives up its own.
type allocator struct {
	*assembler
	rereads   bool
	lines     []string
	uses      map[*value][]int // the times still to come
	registers []*value
	homes     map[*value]cell // where a copy lies in memory
	inMemory  []*value        // the keys of homes, in a fixed order
	busy      []*value        // the operands of the instruction at hand
}

func allocate(asm *assembler, f *function, registers int, values []*value) []string {
	a := allocator{assembler: asm, rereads: f.rereads, registers: make([]*value, registers-f.pinned)}
	a.uses, a.homes = map[*value][]int{}, map[*value]cell{}
	for time, v := range values {
		for _, in := range v.inputs() {
			a.uses[in] = append(a.uses[in], time)
		}
	}
	for _, v := range values {
		a.busy = v.inputs()
		for _, in := range a.busy {
			a.uses[in] = a.uses[in][1:]
		}
		switch {
		case v.loaded != nil:
			a.setHome(v, *v.loaded)
		case v.stored != nil:
			a.store(v.in[0], *v.stored)
		default:
			a.compute(v, slices.MinFunc(v.forms, func(x, y form) int { return a.cost(x) - a.cost(y) }))
		}
	}
	return a.lines
}

func (a *allocator) nextUse(v *value) int {
	if len(a.uses[v]) == 0 {
		return math.MaxInt
	}
	return a.uses[v][0]
}

func (a *allocator) needed(v *value) bool { return len(a.uses[v]) > 0 || slices.Contains(a.busy, v) }

func (a *allocator) registerOf(v *value) int { return slices.Index(a.registers, v) }

func (a *allocator) setHome(v *value, c cell) {
	a.homes[v] = c
	a.inMemory = append(a.inMemory, v)
}

// occupant returns the value that is still needed and has its home in a cell.
func (a *allocator) occupant(c cell) *value {
	for _, v := range a.inMemory {
		if home, ok := a.homes[v]; ok && home == c && a.needed(v) {
			return v
		}
	}
	return nil
}

// expendable reports whether a value is not worth a register after this
// instruction, being dead, or in memory and the next to be evicted anyway.
func (a *allocator) expendable(v *value) bool {
	_, hasHome := a.homes[v]
	return len(a.uses[v]) == 0 || hasHome && a.nextUse(v) >= a.nextUse(a.registers[a.victim()])
}

// cost counts the moves and loads that a form needs.
func (a *allocator) cost(f form) (moves int) {
	for i, in := range f.in {
		if a.registerOf(in) < 0 && !a.staysInMemory(f, i) {
			moves++
		}
		if f.overwrites && i == 0 && !a.expendable(in) {
			moves++
		}
	}
	return moves
}

func (f form) readsMemory(operand int) bool { return f.fromMemory && operand == len(f.in)-1 }

// staysInMemory reports whether an operand that is in no register is best read from where it is.
func (a *allocator) staysInMemory(f form, operand int) bool {
	return f.readsMemory(operand) && (a.rereads || a.expendable(f.in[operand]))
}

// spellings pairs the placeholders of an operand with what replaces them.
func spellings(operand, name string) []string {
	return []string{"{" + operand + "}", name, "{" + operand + ".low}", "X" + name[1:]}
}

func (a *allocator) compute(v *value, f form) {
	var names []string
	for i, in := range f.in {
		var name string
		if a.registerOf(in) < 0 && a.staysInMemory(f, i) {
			name = a.address(a.homes[in])
		} else {
			name = a.register(a.fetch(in))
		}
		names = append(names, spellings(fmt.Sprint(i), name)...)
	}
	if !v.hasEffect {
		result := a.resultRegister(f)
		a.registers[result] = v
		names = append(names, spellings("d", a.register(result))...)
	}
	a.lines = append(a.lines, strings.Split(strings.NewReplacer(names...).Replace(f.text), "; ")...)
}

func (a *allocator) resultRegister(f form) int {
	if f.overwrites {
		first := a.registerOf(f.in[0])
		if a.expendable(f.in[0]) {
			return first
		}
		spare := a.freeRegister()
		a.lines = append(a.lines, a.move(first, spare))
		return spare
	}
	for _, in := range f.in {
		if r := a.registerOf(in); r >= 0 && len(a.uses[in]) == 0 {
			return r
		}
	}
	return a.freeRegister()
}

func (a *allocator) store(v *value, c cell) {
	if old := a.occupant(c); old != nil {
		a.fetch(old)
		a.busy = []*value{v, old}
		delete(a.homes, old)
	}
	a.lines = append(a.lines, a.storeVector(a.fetch(v), a.address(c)))
	a.setHome(v, c)
}

// fetch returns the register of a value, loading it if need be.
func (a *allocator) fetch(v *value) int {
	r := a.registerOf(v)
	if r < 0 {
		r = a.freeRegister()
		a.registers[r] = v
		a.lines = append(a.lines, a.loadVector(a.address(a.homes[v]), r))
	}
	return r
}

// victim returns the register whose value is needed last.
func (a *allocator) victim() int {
	best := -1
	for r, v := range a.registers {
		if !slices.Contains(a.busy, v) && (best < 0 || a.nextUse(v) > a.nextUse(a.registers[best])) {
			best = r
		}
	}
	return best
}

func (a *allocator) freeRegister() int {
	best := a.victim()
	evicted := a.registers[best]
	if _, hasHome := a.homes[evicted]; !hasHome && a.needed(evicted) {
		a.setHome(evicted, a.freeSpill())
		a.lines = append(a.lines, a.storeVector(best, a.address(a.homes[evicted])))
	}
	a.registers[best] = nil
	return best
}

func (a *allocator) freeSpill() cell {
	for i := range maxSpills {
		if c := start.at(spillsAt + i); a.occupant(c) == nil {
			return c
		}
	}
	panic("maxSpills is too small")
}
