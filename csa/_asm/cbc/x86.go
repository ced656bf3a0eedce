package main

import "fmt"

// On x86, SI points to the lanes that are next and DI to the last of all. The
// addresses of a group's rows lie at the start of the frame, and CX is the offset
// of a block within them.

func (f *file) x86Lanes(name, doc string, frame, groupSize int, body func()) {
	f.function(name, doc, frame, sliceSize)
	f.emit("MOVQ lanes_base+0(FP), SI; MOVQ lanes_len+8(FP), DI; DECQ DI; IMULQ $lane__size, DI; ADDQ SI, DI")
	f.label("group")
	body()
	f.emit("ADDQ $(%d*lane__size), SI; CMPQ SI, DI; JLS group; VZEROUPPER; RET", groupSize)
}

// x86FindLane notes where the row of a lane is, and points a register to its schedule.
func (f *file) x86FindLane(lane int, schedule string) {
	f.emit("LEAQ (%d*lane__size)(SI), AX; CMPQ AX, DI; CMOVQHI DI, AX", lane)
	f.emit("MOVQ lane_row(AX), CX; MOVQ CX, %s", rowPointer(lane))
	f.emit("MOVQ lane_key(AX), AX; MOVQ Key_schedule(AX), %s", schedule)
}

func rowPointer(lane int) string { return fmt.Sprintf("%d(SP)", lane*pointerSize) }

// x86Rounds does all that follows the first round key, in each chain.
func (f *file) x86Rounds(prefix string, key func(chain, round int) string) {
	for round := 1; round <= rounds; round++ {
		mnemonic := "VAESENC"
		if round == rounds {
			mnemonic = "VAESENCLAST"
		}
		for chain := range chains {
			f.emit("%s %s, %s%d, %[3]s%[4]d", mnemonic, key(chain, round), prefix, chain)
		}
	}
}

// x86Chains encrypts the rows of a group. Each chain's register starts as its IV.
// load brings the blocks at an offset from CX into register 8, and store takes
// those at CX from the chain's. Both use the rows that find has looked up.
func (f *file) x86Chains(prefix string, key func(chain, round int) string, find, store func(chain int), load func(offset int)) {
	takeIn := func(chain, offset int) {
		load(offset)
		f.emit("VPXOR %s, %s8, %[2]s8; VPXOR %[2]s8, %[2]s%[3]d, %[2]s%[3]d", key(chain, 0), prefix, chain)
	}
	f.comment("Take in the first block.")
	f.emit("XORQ CX, CX")
	for chain := range chains {
		find(chain)
		takeIn(chain, 0)
	}
	f.label("block")
	f.x86Rounds(prefix, key)
	f.emit("CMPQ CX, $%d; JEQ last", lastAt)
	f.comment("Store this block, and take in the next.")
	for chain := range chains {
		find(chain)
		store(chain)
		takeIn(chain, blockSize)
	}
	f.emit("ADDQ $%d, CX; JMP block", blockSize)
	f.label("last")
	for chain := range chains {
		find(chain)
		store(chain)
	}
}

// span is the blocks of a row that one register holds.
type span struct {
	register string
	offset   int
}

// x86Decrypt holds a whole row in registers. The first span is one block. Each
// round key goes to register 15, by the instruction loadKey.
func (f *file) x86Decrypt(name string, spans []span, loadKey string) {
	f.x86Lanes(name, "decrypts and unchains the whole blocks of each row.", 0, 1, func() {
		f.emit("MOVQ lane_row(SI), BX; MOVQ lane_key(SI), AX; MOVQ Key_schedule(AX), AX")
		for round := range rounds + 1 {
			f.emit(loadKey, decryptionKey("AX", round))
			for _, s := range spans {
				key := s.register[:1] + "15"
				switch round {
				case 0:
					f.emit("VPXOR %d(BX), %s, %s", s.offset, key, s.register)
				case rounds:
					f.emit("VAESDECLAST %s, %s, %[2]s", key, s.register)
				default:
					f.emit("VAESDEC %s, %s, %[2]s", key, s.register)
				}
			}
		}
		f.comment("Unchain all the blocks before any is overwritten.")
		f.emit("VPXOR %s, %s, %[2]s", iv("AX"), spans[0].register)
		for _, s := range spans[1:] {
			f.emit("VPXOR %d(BX), %s, %[2]s", s.offset-blockSize, s.register)
		}
		for _, s := range spans {
			f.emit("VMOVDQU %s, %d(BX)", s.register, s.offset)
		}
	})
}
