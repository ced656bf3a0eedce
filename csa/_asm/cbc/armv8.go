package main

import "fmt"

// On arm64, R0 points to the lanes that are next and R1 to the last of all. AESE
// and AESD add the round key first, so the last key is added by itself. Each is
// followed at once by its AESMC or AESIMC, since processors fuse such pairs.

var (
	armSchedules = [chains]string{"R4", "R5", "R6", "R7", "R8", "R9", "R10", "R11"}
	armRows      = [chains]string{"R12", "R13", "R14", "R15", "R19", "R20", "R21", "R22"}
)

// armTemporary is the first vector register that holds no block from one step to the next.
const armTemporary = 16

func armv8(f *file) {
	expandARMv8(f)
	encryptARMv8(f)
	decryptARMv8(f)
	maskARMv8(f)
}

func (f *file) armXor(from, into int) { f.emit("VEOR V%d.B16, V%d.B16, V%[2]d.B16", from, into) }

// armAdd adds a block from memory to a register.
func (f *file) armAdd(address string, into int) {
	f.emit("FMOVQ %s, F%d", address, armTemporary+into)
	f.armXor(armTemporary+into, into)
}

func (f *file) armLanes(name, doc string, groupSize int, body func()) {
	f.function(name, doc, 0, sliceSize)
	f.emit("MOVD lanes_base+0(FP), R0; MOVD lanes_len+8(FP), R1; SUB $1, R1; MOVD $lane__size, R2; MADD R2, R0, R1, R1")
	f.label("group")
	for lane := range groupSize {
		f.emit("ADD $(%d*lane__size), R0, R2; CMP R1, R2; CSEL HI, R1, R2, R2", lane)
		f.emit("MOVD lane_row(R2), %s; MOVD lane_key(R2), R2; MOVD Key_schedule(R2), %s", armRows[lane], armSchedules[lane])
	}
	body()
	f.emit("ADD $(%d*lane__size), R0; CMP R1, R0; BLS group; RET", groupSize)
}

// armRound applies a round key that is in a register.
func (f *file) armRound(substitute, mix string, round, key, state int) {
	if round == rounds {
		f.armXor(key, state)
		return
	}
	f.emit("%s V%d.B16, V%d.B16", substitute, key, state)
	if round < rounds-1 {
		f.emit("%s V%d.B16, V%[2]d.B16", mix, state)
	}
}

// armEncrypt encrypts the register of each lane.
func (f *file) armEncrypt() {
	for round := range rounds + 1 {
		for lane, schedule := range armSchedules {
			f.emit("FMOVQ %s, F%d", encryptionKey(schedule, round), armTemporary+lane)
			f.armRound("AESE", "AESMC", round, armTemporary+lane, lane)
		}
	}
}

func expandARMv8(f *file) {
	f.function("expandARMv8", expandDoc, 0, pointerSize)
	f.emit("MOVD s+0(FP), R0; FMOVQ %s, F0; FMOVQ F0, %s", encryptionKey("R0", 0), decryptionKey("R0", rounds))
	f.comment("V4 puts the last word, rotated, in every column, so that AESE's shift of the rows changes nothing.")
	f.emit("MOVD $0x0c0f0e0d, R1; VDUP R1, V4.S4; VEOR V3.B16, V3.B16, V3.B16")
	for i, constant := range roundConstants {
		round := i + 1
		f.emit("VTBL V4.B16, [V0.B16], V1.B16; AESE V3.B16, V1.B16; MOVD $%#02x, R1; VDUP R1, V2.S4", constant)
		f.armXor(2, 1)
		// Each word gains all the words before it.
		for _, kept := range []int{12, 8} {
			f.emit("VEXT $%d, V0.B16, V3.B16, V2.B16", kept)
			f.armXor(2, 0)
		}
		f.armXor(1, 0)
		f.emit("FMOVQ F0, %s", encryptionKey("R0", round))
		if round < rounds {
			f.emit("AESIMC V0.B16, V1.B16; FMOVQ F1, %s", decryptionKey("R0", rounds-round))
		}
	}
	f.emit("FMOVQ F0, %s; RET", decryptionKey("R0", 0))
}

func encryptARMv8(f *file) {
	f.armLanes("encryptARMv8", encryptDoc, chains, func() {
		for lane, schedule := range armSchedules {
			f.emit("FMOVQ %s, F%d", iv(schedule), lane)
		}
		f.emit("MOVD $%d, R3", blocks)
		f.label("block")
		for lane, row := range armRows {
			f.armAdd("("+row+")", lane)
		}
		f.armEncrypt()
		for lane, row := range armRows {
			f.emit("FMOVQ.P F%d, %d(%s)", lane, blockSize, row)
		}
		f.emit("SUB $1, R3; CBNZ R3, block")
	})
}

func decryptARMv8(f *file) {
	schedule := armSchedules[0]
	at := func(block int) string { return fmt.Sprintf("%d(%s)", block*blockSize, armRows[0]) }
	f.armLanes("decryptARMv8", decryptDoc, 1, func() {
		for block := range blocks {
			f.emit("FMOVQ %s, F%d", at(block), block)
		}
		for round := range rounds + 1 {
			f.emit("FMOVQ %s, F%d", decryptionKey(schedule, round), armTemporary)
			for block := range blocks {
				f.armRound("AESD", "AESIMC", round, armTemporary, block)
			}
		}
		f.comment("Unchain all the blocks before any is overwritten.")
		f.armAdd(iv(schedule), 0)
		for block := 1; block < blocks; block++ {
			f.armAdd(at(block-1), block)
		}
		for block := range blocks {
			f.emit("FMOVQ F%d, %s", block, at(block))
		}
	})
}

func maskARMv8(f *file) {
	f.armLanes("maskARMv8", maskDoc, chains, func() {
		for lane, row := range armRows {
			f.emit("FMOVQ %d(%s), F%d; FMOVD %d(%[2]s), F%[5]d", lastAt, row, lane, residueAt, chains+lane)
		}
		f.armEncrypt()
		for lane, row := range armRows {
			f.armXor(chains+lane, lane)
			f.emit("FMOVD F%d, %d(%s)", lane, residueAt, row)
		}
	})
}
