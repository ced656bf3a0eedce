//go:build !purego

package csa

import "math/bits"

const avx2Lanes = 32

func avx2Kernel() kernel {
	r := new(rows)
	const trackWords = trackSize * avx2Lanes / 8
	tracks := make([]uint64, shapeAVX2.groupsTogether*trackWords)
	encrypt := func(groups []uint64, used int) { encryptAVX2(groups, tracks[:used*trackWords]) }
	decrypt := func(groups []uint64, used int) { decryptAVX2(groups, tracks[:used*trackWords]) }
	keystream := narrowUpTo(narrowLanes/avx2Lanes, narrowKeystreamAVX2, keystreamAVX2)
	return kernel{shapeAVX2, r.gather, gatherKeyRows, r.scatter, encrypt, decrypt, keystream}
}

// rows moves lanes in and out for the AVX2 kernel, which reads and writes only
// payloads of full length. A shorter one goes through its lane's spare row.
type rows struct{ spares [avx2Lanes][maxPayload]byte }

func (r *rows) gather(group []uint64, lanes []lane) {
	var starts [avx2Lanes]*byte
	for i, l := range (*[avx2Lanes]lane)(lanes) {
		if len(l.payload) == maxPayload {
			starts[i] = &l.payload[0]
		} else {
			starts[i] = &r.spares[i][0]
			copy(r.spares[i][:], l.payload)
		}
	}
	gatherAVX2(group, starts[:])
}

func (r *rows) scatter(group []uint64, lanes []lane) {
	var starts [avx2Lanes]*byte
	var short uint32
	for i, l := range (*[avx2Lanes]lane)(lanes) {
		if len(l.payload) == maxPayload {
			starts[i] = &l.payload[0]
		} else {
			starts[i] = &r.spares[i][0]
			short |= 1 << i
		}
	}
	scatterAVX2(group, starts[:])
	for ; short != 0; short &= short - 1 {
		i := bits.TrailingZeros32(short)
		copy(lanes[i].payload, r.spares[i][:])
	}
}

func gatherKeyRows(group []uint64, lanes []lane) {
	var starts [avx2Lanes]*byte
	for i, l := range (*[avx2Lanes]lane)(lanes) {
		starts[i] = &l.key.cw[0]
	}
	gatherKeysAVX2(group, starts[:])
}

//go:noescape
func gatherAVX2(w []uint64, rows []*byte)

//go:noescape
func gatherKeysAVX2(w []uint64, rows []*byte)

//go:noescape
func scatterAVX2(w []uint64, rows []*byte)

func encryptAVX2(w, tracks []uint64)
func decryptAVX2(w, tracks []uint64)
func keystreamAVX2(w []uint64)
func narrowKeystreamAVX2(w []uint64)
