package main

import "fmt"

// AVX-512 reads and writes payloads where they lie, under masks made from their
// lengths, and does the far pass of the transposition on the way.
//
// R8 points to the lanes and R9 to package csa's payloadMasks. R10 holds a
// length, and R11 the address of a payload or key.

const payloadStrips = firstKeyAt / stripSize

func (m avx512) transposers() []*function {
	return []*function{gatherPayloads(m), gatherKeys(m), scatterPayloads(m)}
}

func gatherPayloads(m machine) *function {
	f := newFunction(m, "gather", "fills a group's columns with the payloads and control words of 64 lanes.")
	eachFarPass(f, func(g *graph, columns pointer) {
		for strip := range payloadStrips {
			at := strip * stripSize
			farPass.apply(g, func(row int) *value {
				find := findPayload(row, strip) + prefetchNextRow(at)
				if strip < payloadStrips-1 {
					return g.instruction(form{text: find + fmt.Sprintf("VMOVDQU8.Z %d(R11), K1, {d}", at)})
				}
				cw := findKey(row) + "VPBROADCASTQ schedule_cw(R11), {d}; "
				return g.instruction(form{text: cw + find + fmt.Sprintf("VMOVDQU8 %d(R11), K1, {d}", at)})
			}, func(row int, v *value) { g.store(columns.at(at+row), v) })
		}
	})
	f.nearPasses(0, firstKeyAt)
	return f
}

func gatherKeys(m machine) *function {
	f := newFunction(m, "gatherKeys", "fills a group's columns with the folded keys of 64 lanes.")
	eachFarPass(f, func(g *graph, columns pointer) {
		farPass.apply(g, func(row int) *value {
			return g.instruction(form{text: findKey(row) + "VMOVDQU64 schedule_folded(R11), {d}"})
		}, func(row int, v *value) { g.store(columns.at(firstKeyAt+row), v) })
	})
	f.nearPasses(firstKeyAt, stripSize)
	return f
}

func scatterPayloads(m machine) *function {
	f := newFunction(m, "scatter", "writes a group's columns to the payloads of 64 lanes.")
	f.nearPasses(0, firstKeyAt)
	eachFarPass(f, func(g *graph, columns pointer) {
		for strip := range payloadStrips {
			at := strip * stripSize
			farPass.apply(g, func(row int) *value { return g.load(columns.at(at + row)) }, func(row int, v *value) {
				// Stores fetch their cache lines one at a time, and prefetches many at once.
				store := fmt.Sprintf("PREFETCHT0 %d(R11); VMOVDQU8 {0}, K1, %d(R11)", at+stripSize/2, at)
				g.effect(form{text: findPayload(row, strip) + store, in: []*value{v}})
			})
		}
	})
	return f
}

func eachFarPass(f *function, describe func(g *graph, columns pointer)) {
	f.secondArgument = true
	f.emit("MOVQ lanes_base+24(FP), R8", "LEAQ ·payloadMasks(SB), R9")
	columns := f.newPointer(0)
	f.repeat(8, func() {
		f.run("Exchange rows 1, 16 and 32 apart.", func(g *graph) { describe(g, columns) })
		f.advance(columns, 2)
		f.emit("ADDQ $(2*lane__size), R8")
	})
}

// prefetchNextRow asks for the strip that the next far pass will want, if payloads lie as in a stream.
func prefetchNextRow(at int) string {
	const packetSize = 188
	return fmt.Sprintf("PREFETCHT0 %d(R11); ", 2*packetSize+at+stripSize/2)
}

func laneField(row int, field string) string {
	return fmt.Sprintf("(%d*lane__size+%s)(R8)", row, field)
}

// findKey leaves the address of a lane's key schedule in R11.
func findKey(row int) string {
	return fmt.Sprintf("MOVQ %s, R11; MOVQ Key_schedule(R11), R11; ", laneField(row, "lane_key"))
}

// findPayload leaves a payload's address in R11, and in K1 its bytes within a strip.
func findPayload(row, strip int) string {
	return fmt.Sprintf("MOVQ %s, R11; MOVQ %s, R10; KMOVQ %d(R9)(R10*8), K1; ",
		laneField(row, "lane_payload"), laneField(row, "lane_payload+8"), strip*(maxPayload+1)*8)
}
