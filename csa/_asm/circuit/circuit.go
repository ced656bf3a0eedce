// Package circuit holds logic circuits for the stream cipher's S-boxes.
//
// In a file a circuit is one line, such as "96:abc e8:adg hg". Signals are
// letters: a to e are the box's inputs, top bit first, f is always one, and each
// gate takes the next letter. A gate is its truth table in hex and its inputs,
// of which the first is the top bit of the index. The line ends with the hi and
// lo outputs.
package circuit

import (
	"fmt"
	"os"
	"strconv"
	"strings"
)

// Inputs holds the truth tables of the signals that come before the first gate.
var Inputs = [...]uint32{0xffff0000, 0xff00ff00, 0xf0f0f0f0, 0xcccccccc, 0xaaaaaaaa, 0xffffffff}

// Ones is the signal that is always one.
const Ones = len(Inputs) - 1

// The tables of the two-input gates that every processor has.
const (
	And    = 0x8
	Or     = 0xe
	Xor    = 0x6
	AndNot = 0x4 // the first input and not the second
)

const letters = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"

// Gate is any function of two or three signals.
type Gate struct {
	Table uint8
	Arity int
	In    [3]int
}

// Circuit is a list of gates in which each reads only earlier signals.
type Circuit struct {
	Gates []Gate
	Out   [2]int
}

// Eval works out a gate for 32 cases at once.
func (g Gate) Eval(signals []uint32) uint32 {
	choose := func(s, zero, one uint32) uint32 { return zero ^ s&(zero^one) }
	row := func(i int) uint32 { return -uint32(g.Table >> i & 1) }
	mid, low := signals[g.In[g.Arity-2]], signals[g.In[g.Arity-1]]
	half := func(i int) uint32 {
		return choose(mid, choose(low, row(i), row(i+1)), choose(low, row(i+2), row(i+3)))
	}
	if g.Arity == 2 {
		return half(0)
	}
	return choose(signals[g.In[0]], half(0), half(4))
}

// Signals appends the truth table of every signal to an empty slice.
func (c Circuit) Signals(empty []uint32) []uint32 {
	signals := append(empty, Inputs[:]...)
	for _, g := range c.Gates {
		signals = append(signals, g.Eval(signals))
	}
	return signals
}

// Computes checks both outputs on all 32 inputs.
func (c Circuit) Computes(want [2]uint32) bool {
	signals := c.Signals(nil)
	return want == [2]uint32{signals[c.Out[0]], signals[c.Out[1]]}
}

func (c Circuit) String() string {
	var line []byte
	for _, g := range c.Gates {
		line = fmt.Appendf(line, "%0*x:", g.Arity-1, g.Table)
		for _, in := range g.In[:g.Arity] {
			line = append(line, letters[in])
		}
		line = append(line, ' ')
	}
	return string(append(line, letters[c.Out[0]], letters[c.Out[1]]))
}

func parse(line string) (c Circuit, ok bool) {
	signals := func(into []int, names string) bool {
		for i := range len(names) {
			if into[i] = strings.IndexByte(letters[:min(len(Inputs)+len(c.Gates), len(letters))], names[i]); into[i] < 0 {
				return false
			}
		}
		return true
	}
	for field := range strings.FieldsSeq(line) {
		hex, names, isGate := strings.Cut(field, ":")
		if !isGate {
			ok = len(field) == len(c.Out) && signals(c.Out[:], field)
			return c, ok
		}
		table, err := strconv.ParseUint(hex, 16, 8)
		g := Gate{Table: uint8(table), Arity: len(names)}
		if err != nil || g.Arity < 2 || g.Arity > 3 || !signals(g.In[:], names) {
			break
		}
		c.Gates = append(c.Gates, g)
	}
	return c, false
}

// Path names the file of circuits whose gates have up to arity inputs.
func Path(arity int) string { return fmt.Sprintf("circuit/gates%d.txt", arity) }

// Load reads the circuits of the seven boxes, and checks each against its table.
func Load(arity int, boxes [7][2]uint32) (circuits [7]Circuit, err error) {
	text, err := os.ReadFile(Path(arity))
	if err != nil {
		return circuits, err
	}
	for box := range circuits {
		line, rest, _ := strings.Cut(string(text), "\n")
		c, ok := parse(line)
		if !ok || !c.Computes(boxes[box]) {
			return circuits, fmt.Errorf("%s:%d: not a circuit for S-box %d", Path(arity), box+1, box)
		}
		circuits[box], text = c, []byte(rest)
	}
	return circuits, nil
}
