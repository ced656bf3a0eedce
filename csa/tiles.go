package csa

import "encoding/binary"

// A lane is a row of four strips: three for the payload and the control word, and
// one for the folded keys.
const stripSize, payloadStrips = 64, 3

// tiles moves lanes in and out for the kernels that have no masked loads. It cuts
// the rows of a group into square tiles, which the kernel transposes in place.
type tiles struct {
	width     int
	transpose func(strip []uint64)
	// places says where each word of the first row lies. Other rows follow a vector apart.
	places [(payloadStrips + 1) * stripSize / 8]int
}

func newTiles(width int, transpose func([]uint64)) *tiles {
	t := &tiles{width: width, transpose: transpose}
	perVector := width / 8
	for word := range t.places {
		t.places[word] = word/perVector*perVector*width + word%perVector
	}
	return t
}

func (t *tiles) transposeStrips(group []uint64, from, to int) {
	for strip := from; strip < to; strip++ {
		t.transpose(group[strip*stripSize*t.width/8:])
	}
}

func (t *tiles) gather(group []uint64, lanes []lane) {
	for i, l := range lanes {
		row := group[i*t.width/8:]
		putWords(row, t.places[:], l.payload)
		row[t.places[maxPayload/8]] = binary.LittleEndian.Uint64(l.key.cw[:])
	}
	t.transposeStrips(group, 0, payloadStrips)
}

func (t *tiles) gatherKeys(group []uint64, lanes []lane) {
	for i, l := range lanes {
		putWords(group[i*t.width/8:], t.places[payloadStrips*stripSize/8:], l.key.folded[:])
	}
	t.transposeStrips(group, payloadStrips, payloadStrips+1)
}

func (t *tiles) scatter(group []uint64, lanes []lane) {
	t.transposeStrips(group, 0, payloadStrips)
	for i, l := range lanes {
		getWords(l.payload, group[i*t.width/8:], t.places[:])
	}
}

func putWords(row []uint64, places []int, data []byte) {
	whole := len(data) / 8
	for i, place := range places[:whole] {
		row[place] = binary.LittleEndian.Uint64(data[8*i : 8*i+8])
	}
	if len(data)%8 != 0 {
		var residue [8]byte
		copy(residue[:], data[8*whole:])
		row[places[whole]] = binary.LittleEndian.Uint64(residue[:])
	}
}

func getWords(data []byte, row []uint64, places []int) {
	whole := len(data) / 8
	for i, place := range places[:whole] {
		binary.LittleEndian.PutUint64(data[8*i:8*i+8], row[place])
	}
	for i := 8 * whole; i < len(data); i++ {
		data[i] = byte(row[places[whole]] >> (i % 8 * 8))
	}
}
