package main

import "fmt"

// On x86, SI points to the lanes that are next and DI to the last of all. The
// addresses of a group's rows and schedules lie at the start of the frame, and CX
// is the offset of a block within the rows.

func (f *file) x86Lanes(name, doc string, frame, groupSize int, body func()) {
	f.function(name, doc, frame, sliceSize)
	f.emit("MOVQ lanes_base+0(FP), SI; MOVQ lanes_len+8(FP), DI; DECQ DI; IMULQ $lane__size, DI; ADDQ SI, DI")
	f.label("group")
	body()
	f.emit("ADDQ $(%d*lane__size), SI; CMPQ SI, DI; JLS group; VZEROUPPER; RET", groupSize)
}

// x86FindLane notes where the row and the schedule of a lane are.
func (f *file) x86FindLane(lane int) {
	f.emit("LEAQ (%d*lane__size)(SI), AX; CMPQ AX, DI; CMOVQHI DI, AX", lane)
	f.emit("MOVQ lane_row(AX), CX; MOVQ CX, %s", rowPointer(lane))
	f.emit("MOVQ lane_key(AX), AX; MOVQ Key_schedule(AX), CX; MOVQ CX, %s", schedulePointer(lane))
}

// noteSize is the room that a lane takes in the frame.
const noteSize = 2 * pointerSize

func rowPointer(lane int) string      { return fmt.Sprintf("%d(SP)", lane*noteSize) }
func schedulePointer(lane int) string { return fmt.Sprintf("%d(SP)", lane*noteSize+pointerSize) }

// keySource returns the operand that holds a round key for a chain. The chains ask in order.
type keySource func(chain, round int) string

// x86Vectors is what differs between the widths of vector.
type x86Vectors struct {
	prefix string // of a register's name
	// spread is the instruction that fills a vector with a block from memory.
	spread string
	// move and xor take whole vectors.
	move, xor string
	// find looks up the rows of a chain. Then load brings their blocks at an offset
	// from CX into register 8, and store takes those at CX from the chain's register.
	find, store func(chain int)
	load        func(offset int)
}

// x86Rounds does all that follows the first round key, in each chain.
func (f *file) x86Rounds(prefix string, key keySource) {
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

// x86Encrypt encrypts the rows of a group. The loads of round keys are what limits
// that, so lanes that all have one schedule share them. Otherwise ownKeys puts the
// IVs in the chains' registers, and says where the keys are.
func (f *file) x86Encrypt(v x86Vectors, lanes int, ownKeys func() keySource) {
	for lane := range lanes {
		f.x86FindLane(lane)
	}
	f.emit("MOVQ %s, R8", schedulePointer(0))
	for lane := 1; lane < lanes; lane++ {
		f.emit("CMPQ R8, %s; JNE mixed", schedulePointer(lane))
	}
	for chain := range chains {
		f.emit("%s %s, %s%d", v.spread, iv("R8"), v.prefix, chain)
	}
	f.x86Chains("shared", v, func(chain, round int) string {
		if chain == 0 {
			f.emit("%s %s, %s9", v.spread, encryptionKey("R8", round), v.prefix)
		}
		return v.prefix + "9"
	})
	f.emit("JMP done")
	f.label("mixed")
	f.x86Chains("mixed", v, ownKeys())
	f.label("done")
}

// x86Chains starts with the IV in each chain's register. Its labels begin with the name.
func (f *file) x86Chains(name string, v x86Vectors, key keySource) {
	takeIn := func(chain, offset int) {
		v.load(offset)
		f.emit("%s %s, %s8, %[3]s8", v.xor, key(chain, 0), v.prefix)
		f.emit("%s %s8, %[2]s%d, %[2]s%[3]d", v.xor, v.prefix, chain)
	}
	f.comment("Take in the first block.")
	f.emit("XORQ CX, CX")
	for chain := range chains {
		v.find(chain)
		takeIn(chain, 0)
	}
	f.label(name + "Block")
	f.x86Rounds(v.prefix, key)
	f.emit("CMPQ CX, $%d; JEQ %sLast", lastAt, name)
	f.comment("Store this block, and take in the next.")
	for chain := range chains {
		v.find(chain)
		v.store(chain)
		takeIn(chain, blockSize)
	}
	f.emit("ADDQ $%d, CX; JMP %sBlock", blockSize, name)
	f.label(name + "Last")
	for chain := range chains {
		v.find(chain)
		v.store(chain)
	}
}

// span is the blocks of a row that one register holds.
type span struct {
	register string
	offset   int
}

// x86Decrypt holds a whole row in registers. The first span is one block or four.
func (f *file) x86Decrypt(name string, v x86Vectors, spans []span) {
	f.x86Lanes(name, decryptDoc, 0, 1, func() {
		f.emit("MOVQ lane_row(SI), BX; MOVQ lane_key(SI), AX; MOVQ Key_schedule(AX), AX")
		for round := range rounds + 1 {
			f.emit("%s %s, %s15", v.spread, decryptionKey("AX", round), v.prefix)
			for _, s := range spans {
				key := s.register[:1] + "15"
				switch round {
				case 0:
					f.emit("%s %d(BX), %s, %s", v.xor, s.offset, key, s.register)
				case rounds:
					f.emit("VAESDECLAST %s, %s, %[2]s", key, s.register)
				default:
					f.emit("VAESDEC %s, %s, %[2]s", key, s.register)
				}
			}
		}
		f.comment("Unchain all the blocks before any is overwritten.")
		if first := spans[0].register; first == "X0" {
			f.emit("VPXOR %s, X0, X0", iv("AX"))
		} else {
			f.emit("%s %s, Z15; %s (BX), Z14", v.spread, iv("AX"), v.move)
			f.emit("VALIGNQ $6, Z15, Z14, Z14; %s Z14, %s, %[2]s", v.xor, first) // the IV and three blocks
		}
		for _, s := range spans[1:] {
			f.emit("%s %d(BX), %s, %[3]s", v.xor, s.offset-blockSize, s.register)
		}
		for _, s := range spans {
			f.emit("%s %s, %d(BX)", v.move, s.register, s.offset)
		}
	})
}
