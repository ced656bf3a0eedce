package main

import "fmt"

// AVX2 reads and writes rows where they lie, sixteen columns at a time. The lower
// half of a vector holds one of the first sixteen rows, and the upper half one of
// the others. R8 points to the addresses of the rows, and R11 holds one of them.

const halfWidth = 16

func (m avx2) transposers() []*function {
	gather := newFunction(m, "gather", "fills a group's columns with the payloads of 32 lanes.")
	eachSquare(gather, 0, maxPayload, gatherSquare)
	keys := newFunction(m, "gatherKeys", "fills a group's columns with the control words and folded keys of 32 lanes.")
	eachSquare(keys, cwAt, 8+rounds, gatherSquare)
	keys.run("Fold the round keys.", m.foldKeys)
	scatter := newFunction(m, "scatter", "writes a group's columns to the payloads of 32 lanes.")
	eachSquare(scatter, 0, maxPayload, scatterSquare)
	return []*function{gather, keys, scatter}
}

// eachSquare goes through so many columns from the first, with R9 as the offset
// within the rows. The last square may overlap the one before it.
func eachSquare(f *function, first, count int, describe func(g *graph, columns pointer)) {
	f.secondArgument = true
	f.emit("MOVQ rows_base+24(FP), R8", "MOVQ $0, R9")
	columns := f.newPointer(first)
	square := func() { f.run("Sixteen columns.", func(g *graph) { describe(g, columns) }) }
	advance := func(by int) {
		f.advance(columns, by)
		f.emit(fmt.Sprintf("LEAQ %d(R9), R9", by))
	}
	f.repeat(count/halfWidth, func() {
		square()
		advance(halfWidth)
	})
	if rest := count % halfWidth; rest > 0 {
		advance(rest - halfWidth)
		square()
	}
}

func findRow(row int) string { return fmt.Sprintf("MOVQ %d(R8), R11; ", 8*row) }

func gatherSquare(g *graph, columns pointer) {
	transposeSquare(g, func(row int) *value {
		return g.instruction(form{text: findRow(row) + "VMOVDQU (R11)(R9*1), {d.low}; " +
			findRow(halfWidth+row) + "VINSERTI128 $1, (R11)(R9*1), {d}, {d}"})
	}, func(j int, v *value) { g.store(columns.at(j), v) })
}

func scatterSquare(g *graph, columns pointer) {
	transposeSquare(g, func(j int) *value { return g.load(columns.at(j)) }, func(row int, v *value) {
		g.effect(form{in: []*value{v}, text: findRow(row) + "VMOVDQU {0.low}, (R11)(R9*1); " +
			findRow(halfWidth+row) + "VEXTRACTI128 $1, {0}, (R11)(R9*1)"})
	})
}

// transposeSquare interleaves the rows: two by bytes, four by pairs of bytes, and so on.
func transposeSquare(g *graph, load func(row int) *value, store func(row int, v *value)) {
	interleave := func(unit string, a, b *value) []*value {
		return []*value{g.instruction(twoOperands("VPUNPCKL"+unit, a, b)), g.instruction(twoOperands("VPUNPCKH"+unit, a, b))}
	}
	var merge func(first int, units ...string) []*value
	merge = func(first int, units ...string) (merged []*value) {
		if len(units) == 0 {
			return []*value{load(first)}
		}
		upper := merge(first, units[1:]...)
		for i, lower := range merge(first+len(upper), units[1:]...) {
			merged = append(merged, interleave(units[0], upper[i], lower)...)
		}
		return merged
	}
	upper, lower := merge(0, "DQ", "WD", "BW"), merge(halfWidth/2, "DQ", "WD", "BW")
	for i := range upper {
		for j, v := range interleave("QDQ", upper[i], lower[i]) {
			store(2*i+j, v)
		}
	}
}
