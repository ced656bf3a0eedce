package main

import (
	"math/rand/v2"
	"slices"

	"github.com/keyladder/keyladder/csa/_asm/circuit"
)

const firstGate = len(circuit.Inputs)

var twoInputTables = []uint8{circuit.And, circuit.Or, circuit.Xor, circuit.AndNot}

// walk is a random walk among correct circuits. A move builds one gate anew from
// other signals. The new gate need agree with the old only in the cases where
// an output would notice, and gates that lose their last reader drop out.
type walk struct {
	arity  int
	growth float64
	random *rand.Rand

	signals []uint32
	usable  []int // the signals that do not depend on the gate being moved
}

// demand says in which of the 32 cases a signal must be one, and in which zero.
type demand struct{ one, zero uint32 }

func (d demand) metBy(signal uint32) bool { return d.one&^signal|d.zero&signal == 0 }

// shorten returns the shortest circuit that it meets.
func (w *walk) shorten(c circuit.Circuit, moves int) circuit.Circuit {
	best := c
	for range moves {
		next, ok := w.move(c)
		if ok && (len(next.Gates) <= len(c.Gates) || w.random.Float64() < w.growth) {
			c = next
		}
		if len(c.Gates) < len(best.Gates) {
			best = c
		}
	}
	return best
}

func (w *walk) move(c circuit.Circuit) (circuit.Circuit, bool) {
	moved := firstGate + w.random.IntN(len(c.Gates))
	need := w.study(c, moved)
	gates := slices.Clone(c.Gates)

	for _, s := range w.usable {
		if need.metBy(w.signals[s]) {
			return prune(gates, c.Out, moved, s), true
		}
	}
	if w.random.IntN(2) == 0 {
		g, ok := w.findGate(need)
		return prune(append(gates, g), c.Out, moved, firstGate+len(gates)), ok
	}
	outer, innerNeed, ok := w.guessOuterGate(need)
	if !ok {
		return c, false
	}
	inner, ok := w.findGate(innerNeed)
	if !ok {
		return c, false
	}
	return prune(append(gates, inner, outer), c.Out, moved, firstGate+len(gates)+1), true
}

// study inverts a signal to learn what the outputs demand of it.
func (w *walk) study(c circuit.Circuit, moved int) demand {
	w.signals, w.usable = c.Signals(w.signals[:0]), w.usable[:0]
	inverted, depends := slices.Clone(w.signals), make([]bool, len(w.signals))
	inverted[moved], depends[moved] = ^inverted[moved], true
	for s := range w.signals {
		if s > moved {
			g := c.Gates[s-firstGate]
			if depends[s] = depends[g.In[0]] || depends[g.In[1]] || depends[g.In[2]]; depends[s] {
				inverted[s] = g.Eval(inverted)
			}
		}
		if !depends[s] {
			w.usable = append(w.usable, s)
		}
	}
	var noticed uint32
	for _, out := range c.Out {
		noticed |= inverted[out] ^ w.signals[out]
	}
	return demand{noticed & w.signals[moved], noticed &^ w.signals[moved]}
}

// guessOuterGate draws a gate that reads one signal which does not exist yet, and
// returns what that signal must be for the gate to meet the need.
func (w *walk) guessOuterGate(need demand) (circuit.Gate, demand, bool) {
	unknown := len(w.signals)
	w.signals = append(w.signals, 0)
	for range 200 {
		g := circuit.Gate{Table: uint8(w.random.Uint32()), Arity: w.arity}
		if w.arity == 2 {
			g.Table = twoInputTables[g.Table%4]
		}
		for i := range g.Arity {
			g.In[i] = w.usable[w.random.IntN(len(w.usable))]
		}
		g.In[w.random.IntN(g.Arity)] = unknown
		wrongWith := func(value uint32) uint32 {
			w.signals[unknown] = value
			got := g.Eval(w.signals)
			return need.one&^got | need.zero&got
		}
		if inner := (demand{wrongWith(0), wrongWith(^uint32(0))}); inner.one&inner.zero == 0 {
			return g, inner, true
		}
	}
	return circuit.Gate{}, demand{}, false
}

// findGate picks at random among all gates on usable signals that meet the need.
func (w *walk) findGate(need demand) (found circuit.Gate, ok bool) {
	matches := 0
	offer := func(table uint8, in ...int) {
		if matches++; w.random.IntN(matches) == 0 {
			found = circuit.Gate{Table: table, Arity: len(in)}
			copy(found.In[:], in)
		}
	}
	for i, a := range w.usable {
		for j, b := range w.usable[:i] {
			x, y := w.signals[a], w.signals[b]
			if w.arity == 3 {
				for _, c := range w.usable[:j] {
					if table, free, ok := fitTable(need, x, y, w.signals[c]); ok {
						offer(table|free&uint8(w.random.Uint32()), a, b, c)
					}
				}
				continue
			}
			for t, result := range [...]uint32{x & y, x | y, x ^ y, x &^ y} {
				if need.metBy(result) {
					offer(twoInputTables[t], a, b)
				}
			}
			if need.metBy(y &^ x) {
				offer(circuit.AndNot, b, a)
			}
		}
	}
	return found, matches > 0
}

// fitTable returns the rows of a table on x, y and z that must be one, and those that are free.
func fitTable(need demand, x, y, z uint32) (table, free uint8, ok bool) {
	for row := range uint32(8) {
		cases := (x ^ (row>>2 - 1)) & (y ^ (row>>1&1 - 1)) & (z ^ (row&1 - 1))
		one, zero := cases&need.one != 0, cases&need.zero != 0
		switch {
		case one && zero:
			return 0, 0, false
		case one:
			table |= 1 << row
		case !zero:
			free |= 1 << row
		}
	}
	return table, free, true
}

// prune puts one signal in the place of another, and returns the gates that the
// outputs then need, in order.
func prune(gates []circuit.Gate, out [2]int, old, replacement int) circuit.Circuit {
	c := circuit.Circuit{Gates: make([]circuit.Gate, 0, len(gates))}
	renamed := make([]int, len(gates))
	var visit func(s int) int
	visit = func(s int) int {
		if s == old {
			s = replacement
		}
		if s < firstGate {
			return s
		}
		if renamed[s-firstGate] == 0 {
			g := gates[s-firstGate]
			for i := range g.Arity {
				g.In[i] = visit(g.In[i])
			}
			renamed[s-firstGate] = firstGate + len(c.Gates)
			c.Gates = append(c.Gates, g)
		}
		return renamed[s-firstGate]
	}
	c.Out = [2]int{visit(out[0]), visit(out[1])}
	return c
}
