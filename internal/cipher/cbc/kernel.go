package cbc

import (
	"slices"

	"github.com/keyladder/keyladder/internal/cipher/kernels"
)

// A row is a payload that fills its packet: eleven blocks, and a residue of eight bytes.
const rowSize = 184

type row = [rowSize]byte

// lane is a payload's place in a kernel. The assembly reads these fields.
type lane struct {
	key *Key
	row *row
}

// lanesInCache is how many rows go through both the steps of IDSA before the next do.
const lanesInCache = 64

// kernel is the generated code for one kind of processor. Its functions take one lane or more.
type kernel struct {
	// expand fills in the round keys from the first.
	expand func(*schedule)
	// encrypt and decrypt do the whole blocks, and mask does the residue of IDSA.
	encrypt, decrypt, mask func([]lane)
}

func (k *kernel) scramble(all []lane, mode Mode) {
	raceWrite(all)
	for lanes := range slices.Chunk(all, lanesInCache) {
		if k.encrypt(lanes); mode == IDSA {
			k.mask(lanes)
		}
	}
}

func (k *kernel) descramble(all []lane, mode Mode) {
	raceWrite(all)
	for lanes := range slices.Chunk(all, lanesInCache) {
		if mode == IDSA {
			k.mask(lanes)
		}
		k.decrypt(lanes)
	}
}

func raceWrite(lanes []lane) {
	if kernels.Race {
		for _, l := range lanes {
			kernels.RaceWrite(l.row[:])
		}
	}
}
