package main

import (
	"encoding/binary"
	"fmt"
	"go/format"
	"maps"
	"slices"
	"strings"

	"github.com/keyladder/keyladder/csa/_asm/circuit"
)

// portable writes Go in which a vector is a uint64. The compiler allocates the registers.
type portable struct{ planesByExchange }

func (*portable) traits() traits {
	return traits{name: "Portable", file: "portable_gen.go", width: 8, gateInputs: 2, groupsTogether: 2, roundsUnrolled: 4}
}

func (m *portable) transposers() []*function { return transposeTiles(m) }

func (*portable) straight(_ *function, values []*value) []string {
	// Each pointer becomes an array, so that bounds are checked once for the whole run.
	lengths := map[pointer]int{}
	element := func(c *cell) string {
		lengths[c.base] = max(lengths[c.base], c.offset+1)
		return fmt.Sprintf("a%d[%d]", c.base, c.offset)
	}
	names := map[*value]string{}
	var body []string
	for _, v := range values {
		names[v] = fmt.Sprint("v", len(body))
		switch {
		case v.loaded != nil && v.loaded.data != "":
			names[v] = fmt.Sprintf("uint64(%#x)", binary.LittleEndian.Uint64([]byte(v.loaded.data)))
		case v.loaded != nil:
			body = append(body, names[v]+" := "+element(v.loaded))
		case v.stored != nil:
			body = append(body, element(v.stored)+" = "+names[v.in[0]])
		default:
			text := v.forms[0].text
			for i, in := range v.inputs() {
				text = strings.ReplaceAll(text, fmt.Sprintf("{%d}", i), names[in])
			}
			body = append(body, names[v]+" := "+text)
		}
	}
	lines := []string{"{"}
	for _, p := range slices.Sorted(maps.Keys(lengths)) {
		lines = append(lines, fmt.Sprintf("a%d := (*[%d]uint64)(w[p%[1]d:])", p, lengths[p]))
	}
	return slices.Concat(lines, body, []string{"}"})
}

func (*portable) setPointer(to, from pointer, offset int) string {
	if offset == 0 {
		return fmt.Sprintf("p%d = p%d", to, from)
	}
	return fmt.Sprintf("p%d = p%d %+d", to, from, offset)
}

func (*portable) loop(_ *function, count int, body []string) []string {
	if body[0] == "" {
		body = body[1:]
	}
	return slices.Concat([]string{fmt.Sprintf("for range %d {", count)}, body, []string{"}"})
}

func (*portable) source(functions []*function) string {
	text := "package csa\n"
	for _, f := range functions {
		pointers := "p0"
		for p := range f.pointers {
			pointers += fmt.Sprint(", p", p+1)
		}
		text += fmt.Sprintf("\n// %s %s\nfunc %[1]s(w []uint64) {\nvar %[3]s int\n%s\n}\n", f.name, f.doc, pointers, strings.Join(f.lines, "\n"))
	}
	return gofmt(text)
}

func gofmt(source string) string {
	formatted, err := format.Source([]byte(source))
	if err != nil {
		panic(err)
	}
	return string(formatted)
}

func expression(g *graph, text string, in ...*value) *value {
	return g.instruction(form{text: text, in: in})
}

func (*portable) logic(table uint8, in []*value) []form {
	operators := map[uint8]string{circuit.And: "&", circuit.Or: "|", circuit.Xor: "^", circuit.AndNot: "&^"}
	return []form{{text: "{0} " + operators[table] + " {1}", in: in}}
}

func (*portable) choose(g *graph, mask, one, zero *value) *value {
	return expression(g, "{2} ^ {0}&({1}^{2})", mask, one, zero)
}

func (m *portable) exchange(g *graph, a, b *value, bits int) (*value, *value) {
	return exchangeByXor(g, m, a, b, bits)
}

func (*portable) shiftLeft(g *graph, x *value, bits int) *value {
	return expression(g, fmt.Sprint("{0} << ", bits), x)
}

func (*portable) shiftRight(g *graph, x *value, bits int) *value {
	return expression(g, fmt.Sprint("{0} >> ", bits), x)
}

func (*portable) addWords(g *graph, a, b *value) *value { return expression(g, "{0} + {1}", a, b) }

func (*portable) spreadTopBits(g *graph, x *value) *value {
	return expression(g, "({0} >> 7 & 0x0101010101010101) * 0xff", x)
}

func (*portable) substitute(g *graph, x *value, _ *[256]byte) *value {
	var bytes []string
	for shift := 0; shift < 64; shift += 8 {
		bytes = append(bytes, fmt.Sprintf("uint64(blockSBox[byte({0}>>%d)])<<%[1]d", shift))
	}
	return expression(g, strings.Join(bytes, " |\n"), x)
}

// permute shifts together the bits that move equally far.
func (*portable) permute(g *graph, x *value) *value {
	masks := map[int]uint64{}
	for from, to := range bitMoves {
		masks[to-from] |= 0x0101010101010101 << from
	}
	var terms []string
	for _, distance := range slices.Sorted(maps.Keys(masks)) {
		shift := fmt.Sprint("<<", distance)
		if distance < 0 {
			shift = fmt.Sprint(">>", -distance)
		}
		terms = append(terms, fmt.Sprintf("{0}&%#016x%s", masks[distance], shift))
	}
	return expression(g, strings.Join(terms, " |\n"), x)
}

func (m *portable) blockCipher(sbox *[256]byte) []*function { return plainBlockCipher(m, sbox) }

func (m *portable) chooseBytes(g *graph, mask, one, zero *value) *value {
	return m.choose(g, mask, one, zero)
}
