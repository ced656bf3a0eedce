package main

import "fmt"

// AVX-512 reads and writes payloads where they lie, under masks made from their
// lengths, and does the far pass of the transposition on the way.
//
// R8 points to the lanes and R9 to package csa's payloadMasks. R10 holds a
// length, and R11 the address of a payload or key.

const (
	tileSize     = 64
	payloadTiles = (maxPayload + tileSize - 1) / tileSize
)

func (m avx512) transposers() []*function {
	gather := newFunction(m, "gather", "fills the columns of a group from 64 lanes.")
	eachFarPass(gather, rowSize/tileSize, func(g *graph, columns pointer, tile int) {
		farPass.apply(g,
			func(row int) *value { return loadRow(g, row, tile) },
			func(row int, v *value) { g.store(columns.at(tile*tileSize+row), v) })
	})
	gather.nearPasses(rowSize)

	scatter := newFunction(m, "scatter", "writes the columns of a group to the payloads of 64 lanes.")
	scatter.nearPasses(payloadTiles * tileSize)
	eachFarPass(scatter, payloadTiles, func(g *graph, columns pointer, tile int) {
		farPass.apply(g,
			func(row int) *value { return g.load(columns.at(tile*tileSize + row)) },
			func(row int, v *value) {
				g.effect(form{text: findPayload(row, tile) + fmt.Sprintf("VMOVDQU8 {0}, K1, %d(R11)", tile*tileSize), in: []*value{v}})
			})
	})
	return []*function{gather, scatter}
}

func eachFarPass(f *function, tiles int, describe func(g *graph, columns pointer, tile int)) {
	f.hasLanes = true
	f.emit("MOVQ lanes_base+24(FP), R8", "LEAQ ·payloadMasks(SB), R9")
	columns := f.newPointer(0)
	f.repeat(8, func() {
		f.run("Exchange rows 1, 16 and 32 apart.", func(g *graph) {
			for tile := range tiles {
				describe(g, columns, tile)
			}
		})
		f.advance(columns, 2)
		f.emit("ADDQ $(2*lane__size), R8")
	})
}

func laneField(row int, field string) string {
	return fmt.Sprintf("(%d*lane__size+%s)(R8)", row, field)
}

// findPayload leaves a payload's address in R11, and in K1 its bytes within a tile.
func findPayload(row, tile int) string {
	return fmt.Sprintf("MOVQ %s, R11; MOVQ %s, R10; KMOVQ %d(R9)(R10*8), K1; ",
		laneField(row, "lane_payload"), laneField(row, "lane_payload+8"), tile*(maxPayload+1)*8)
}

func loadRow(g *graph, row, tile int) *value {
	findKey := fmt.Sprintf("MOVQ %s, R11; MOVQ Key_schedule(R11), R11; ", laneField(row, "lane_key"))
	var text string
	switch tile {
	case firstKeyAt / tileSize:
		text = findKey + "VMOVDQU64 schedule_folded(R11), {d}"
	case cwAt / tileSize:
		text = findKey + "VPBROADCASTQ schedule_cw(R11), {d}; " + findPayload(row, tile) + fmt.Sprintf("VMOVDQU8 %d(R11), K1, {d}", tile*tileSize)
	default:
		text = findPayload(row, tile) + fmt.Sprintf("VMOVDQU8.Z %d(R11), K1, {d}", tile*tileSize)
	}
	return g.instruction(form{text: text})
}
