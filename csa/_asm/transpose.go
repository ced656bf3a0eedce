package main

import "slices"

// A square is transposed by one exchange for each bit of the row number, between
// the rows that differ in that bit. The order of the exchanges does not matter.

// exchangeRows does the exchanges of the given sizes on rows[i] and rows[i+1],
// rows[i] and rows[i+2], and so on.
func exchangeRows(g *graph, rows []*value, bits ...int) {
	for stage, size := range bits {
		for i := range rows {
			if other := i | 1<<stage; other != i {
				rows[i], rows[other] = g.exchange(g, rows[i], rows[other], size)
			}
		}
	}
}

// planesByExchange transposes the squares of 8 by 8 bits that lie across eight vectors.
type planesByExchange struct{}

func (planesByExchange) toPlanes(g *graph, columns []*value) []*value {
	exchangeRows(g, columns, 1, 2, 4)
	return columns
}

func (p planesByExchange) fromPlanes(g *graph, planes []*value) []*value {
	return p.toPlanes(g, planes)
}

// pass is the part of a transposition of bytes that fits in the registers. It
// lists the distances between the rows that it exchanges.
type pass []int

// A tile of 64 rows takes two passes. Each has one exchange of small units,
// done by shifts, so that shifts and shuffles keep different ports busy.
var (
	nearPass = pass{2, 4, 8}
	farPass  = pass{1, 16, 32}
)

func (p pass) apply(g *graph, load func(row int) *value, store func(row int, v *value)) {
	numbers, bits := []int{0}, []int{}
	for _, distance := range p {
		if distance < g.traits().width {
			for _, n := range slices.Clone(numbers) {
				numbers = append(numbers, n+distance)
			}
			bits = append(bits, 8*distance)
		}
	}
	var rows []*value
	for _, n := range numbers {
		rows = append(rows, load(n))
	}
	exchangeRows(g, rows, bits...)
	for i, n := range numbers {
		store(n, rows[i])
	}
}

func (p pass) inPlace(g *graph, first pointer, offset int) {
	p.apply(g,
		func(row int) *value { return g.load(first.at(offset + row)) },
		func(row int, v *value) { g.store(first.at(offset+row), v) })
}

// nearPasses does the near pass on so many vectors from an offset.
func (f *function) nearPasses(offset, vectors int) {
	rows := f.newPointer(offset)
	f.repeat(vectors/16, func() {
		f.run("Exchange rows 2, 4 and 8 apart.", func(g *graph) {
			nearPass.inPlace(g, rows, 0)
			nearPass.inPlace(g, rows, 1)
		})
		f.advance(rows, 16)
	})
}

// transposeTiles is for machines of up to 16 lanes, whose rows are put in place by Go code.
func transposeTiles(m machine) []*function {
	f := newFunction(m, "transpose", "transposes in place the square tiles that make up 64 columns.")
	width := m.traits().width
	rows := f.newPointer(0)
	f.repeat(stripSize/width, func() {
		f.run("A whole tile.", func(g *graph) { pass{1, 2, 4, 8}.inPlace(g, rows, 0) })
		f.advance(rows, width)
	})
	return []*function{f}
}

// evenUnits has ones in every other unit of so many bits, starting with the lowest.
func evenUnits(g *graph, bits int) *value { return g.words(^uint64(0) / (1<<bits + 1)) }

// shifter is a machine that shifts 64-bit words.
type shifter interface {
	shiftLeft(g *graph, x *value, bits int) *value
	shiftRight(g *graph, x *value, bits int) *value
}

// exchangeByXor is exchange for units of up to 32 bits.
func exchangeByXor(g *graph, m shifter, a, b *value, bits int) (*value, *value) {
	difference := g.and(g.xor(m.shiftRight(g, a, bits), b), evenUnits(g, bits))
	return g.xor(a, m.shiftLeft(g, difference, bits)), g.xor(b, difference)
}
