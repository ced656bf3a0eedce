package main

import "fmt"

// With AES-NI a vector is one block, and each round reads its key from the lane's own schedule.

var x86Schedules = [chains]string{"BX", "DX", "R8", "R9", "R10", "R11", "R12", "R13"}

func ownKey(chain, round int) string { return encryptionKey(x86Schedules[chain], round) }

func aesni(f *file) {
	v := x86Vectors{
		prefix: "X",
		spread: "VMOVDQU",
		move:   "VMOVDQU",
		xor:    "VPXOR",
		find:   func(lane int) { f.emit("MOVQ %s, AX", rowPointer(lane)) },
		store:  func(lane int) { f.emit("VMOVDQU X%d, (AX)(CX*1)", lane) },
		load:   func(offset int) { f.emit("VMOVDQU %d(AX)(CX*1), X8", offset) },
	}
	expandAESNI(f)
	encryptAESNI(f, v)
	var spans []span
	for block := range blocks {
		spans = append(spans, span{fmt.Sprint("X", block), block * blockSize})
	}
	f.x86Decrypt("decryptAESNI", v, spans)
	maskAESNI(f)
}

func expandAESNI(f *file) {
	f.function("expandAESNI", expandDoc, 0, pointerSize)
	f.emit("MOVQ s+0(FP), AX; VMOVDQU %s, X0; VMOVDQU X0, %s", encryptionKey("AX", 0), decryptionKey("AX", rounds))
	for i, constant := range roundConstants {
		round := i + 1
		f.emit("VAESKEYGENASSIST $%#02x, X0, X1; VPSHUFD $0xff, X1, X1", constant)
		// Each word gains all the words before it.
		f.emit("VPSLLDQ $4, X0, X2; VPXOR X2, X0, X0; VPSLLDQ $8, X0, X2; VPXOR X2, X0, X0")
		f.emit("VPXOR X1, X0, X0; VMOVDQU X0, %s", encryptionKey("AX", round))
		if round < rounds {
			f.emit("VAESIMC X0, X1; VMOVDQU X1, %s", decryptionKey("AX", rounds-round))
		}
	}
	f.emit("VMOVDQU X0, %s; RET", decryptionKey("AX", 0))
}

func encryptAESNI(f *file, v x86Vectors) {
	f.x86Lanes("encryptAESNI", encryptDoc, chains*noteSize, chains, func() {
		f.x86Encrypt(v, chains, func() keySource {
			for lane, schedule := range x86Schedules {
				f.emit("MOVQ %s, %s; VMOVDQU %s, X%d", schedulePointer(lane), schedule, iv(schedule), lane)
			}
			return ownKey
		})
	})
}

func maskAESNI(f *file) {
	f.x86Lanes("maskAESNI", maskDoc, chains*noteSize, chains, func() {
		for lane, schedule := range x86Schedules {
			f.x86FindLane(lane)
			f.emit("MOVQ CX, %s; MOVQ %s, CX", schedule, rowPointer(lane))
			f.emit("VMOVDQU %d(CX), X%d; VPXOR %s, X%[2]d, X%[2]d", lastAt, lane, ownKey(lane, 0))
			f.emit("VMOVQ %d(CX), X%d", residueAt, chains+lane)
		}
		f.x86Rounds("X", ownKey)
		for lane := range chains {
			f.emit("VPXOR X%d, X%d, X%[2]d", chains+lane, lane)
			f.emit("MOVQ %s, AX; VMOVQ X%d, %d(AX)", rowPointer(lane), lane, residueAt)
		}
	})
}
