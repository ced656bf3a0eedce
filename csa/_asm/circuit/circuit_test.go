package circuit

import (
	"slices"
	"testing"

	"github.com/keyladder/keyladder/csa/_asm/tables"
)

func load(t *testing.T, arity int) ([7]Circuit, [7][2]uint32) {
	t.Helper()
	boxes, err := tables.Read("..")
	if err != nil {
		t.Fatal(err)
	}
	circuits, err := Load(arity, boxes.Stream)
	if err != nil {
		t.Fatal(err)
	}
	return circuits, boxes.Stream
}

func TestCheckNoticesAWrongGateOrTable(t *testing.T) {
	t.Chdir("..")
	for _, arity := range []int{2, 3} {
		circuits, boxes := load(t, arity)
		for box, c := range circuits {
			for index := range 64 {
				wrong := boxes[box]
				if wrong[index/32] ^= 1 << (index % 32); c.Computes(wrong) {
					t.Errorf("box %d passes for a table that differs in bit %d", box, index)
				}
			}
			for i := range c.Gates {
				broken := Circuit{slices.Clone(c.Gates), c.Out}
				if broken.Gates[i].Table ^= 0xff; broken.Computes(boxes[box]) {
					t.Errorf("box %d passes with gate %d inverted", box, i)
				}
			}
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, seed := range []string{"96:abc e8:adg hg", "6:ab gg", "6:ag gg", "6:abcd", ""} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, line string) {
		c, ok := parse(line)
		if !ok {
			return
		}
		if again, ok := parse(c.String()); !ok || again.Out != c.Out || !slices.Equal(again.Signals(nil), c.Signals(nil)) {
			t.Errorf("%q was written as %q", line, c)
		}
	})
}
