package csa

import "encoding/binary"

// tiles moves lanes in and out for the kernels that have no masked loads. A lane
// is a row of 256 bytes: payload, control word and folded keys. The rows of a
// group are cut into square tiles, which the kernel transposes in place.
type tiles struct {
	width     int
	transpose func(group []uint64)
}

// word returns the place of the word at a byte offset in the first row.
func (t tiles) word(offset int) int {
	inTile := offset & (t.width - 1)
	return ((offset-inTile)*t.width + inTile) >> 3
}

func (t tiles) gather(group []uint64, lanes []lane) {
	for i, l := range lanes {
		row := group[i*t.width/8:]
		t.put(row, 0, l.payload)
		t.put(row, maxPayload, l.key.cw[:])
		t.put(row, maxPayload+KeySize, l.key.folded[:])
	}
	t.transpose(group)
}

func (t tiles) put(row []uint64, offset int, data []byte) {
	for ; len(data) >= 8; data, offset = data[8:], offset+8 {
		row[t.word(offset)] = binary.LittleEndian.Uint64(data)
	}
	if len(data) > 0 {
		var residue [8]byte
		copy(residue[:], data)
		row[t.word(offset)] = binary.LittleEndian.Uint64(residue[:])
	}
}

func (t tiles) scatter(group []uint64, lanes []lane) {
	t.transpose(group)
	for i, l := range lanes {
		row, data, offset := group[i*t.width/8:], l.payload, 0
		for ; len(data) >= 8; data, offset = data[8:], offset+8 {
			binary.LittleEndian.PutUint64(data, row[t.word(offset)])
		}
		for j := range data {
			data[j] = byte(row[t.word(offset)] >> (8 * j))
		}
	}
}
