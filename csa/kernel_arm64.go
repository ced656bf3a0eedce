//go:build !purego

package csa

import "github.com/keyladder/keyladder/internal/cipher/csakernel"

func kernelNamed(name csakernel.Kernel) kernel {
	if name != csakernel.NEON {
		return portableKernel()
	}
	t := newTiles(shapeNEON.width, transposeNEON)
	return kernel{shapeNEON, t.gather, t.gatherKeys, t.scatter, encryptNEON, decryptNEON, keystreamNEON}
}

func transposeNEON(w []uint64)
func encryptNEON(w []uint64)
func decryptNEON(w []uint64)
func keystreamNEON(w []uint64)
