package main

import "fmt"

// With VAES a vector is two blocks. In encryption they are of two lanes. Round keys
// that differ are first put side by side in a table in the frame. R10 points to it.

const (
	pairSize   = 2 * blockSize
	vaesLanes  = 2 * chains
	keyTableAt = vaesLanes * noteSize
	keyTable   = (rounds + 1) * chains * pairSize
)

func pairedKey(chain, round int) string {
	return fmt.Sprintf("%d(R10)", (round*chains+chain)*pairSize)
}

func vaes(f *file) {
	v := x86Vectors{
		prefix: "Y",
		spread: "VBROADCASTI128",
		find:   func(chain int) { f.emit("MOVQ %s, AX; MOVQ %s, BX", rowPointer(2*chain), rowPointer(2*chain+1)) },
		store:  func(chain int) { f.emit("VMOVDQU X%d, (AX)(CX*1); VEXTRACTI128 $1, Y%[1]d, (BX)(CX*1)", chain) },
		load:   func(offset int) { f.loadPair(fmt.Sprint(offset, "(AX)(CX*1)"), fmt.Sprint(offset, "(BX)(CX*1)"), 8) },
	}
	const frame = keyTableAt + keyTable + pairSize // with room to align the table
	f.x86Lanes("encryptVAES", encryptDoc, frame, vaesLanes, func() { f.x86Encrypt(v, vaesLanes, f.pairKeys) })

	spans := []span{{"X0", 0}}
	for block := 1; block < blocks; block += 2 {
		spans = append(spans, span{fmt.Sprint("Y", len(spans)), block * blockSize})
	}
	f.x86Decrypt("decryptVAES", v, spans)
}

func (f *file) loadPair(low, high string, register int) {
	f.emit("VMOVDQU %s, X%d; VINSERTI128 $1, %s, Y%[2]d, Y%[2]d", low, register, high)
}

func (f *file) pairKeys() keySource {
	f.emit("LEAQ %d(SP), R10; ANDQ $-%d, R10", keyTableAt+pairSize, pairSize)
	for chain := range chains {
		f.emit("MOVQ %s, R8; MOVQ %s, R9", schedulePointer(2*chain), schedulePointer(2*chain+1))
		f.loadPair(iv("R8"), iv("R9"), chain)
		for round := range rounds + 1 {
			f.loadPair(encryptionKey("R8", round), encryptionKey("R9", round), 8)
			f.emit("VMOVDQU Y8, %s", pairedKey(chain, round))
		}
	}
	return pairedKey
}
