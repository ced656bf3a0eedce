//go:build !purego

package csa

import "github.com/keyladder/keyladder/internal/cipher/kernels"

func kernelNamed(name kernels.Name) kernel {
	if name != kernels.NEON {
		return portableKernel()
	}
	t := newTiles(shapeNEON.width, transposeNEON)
	return kernel{shapeNEON, t.gather, t.gatherKeys, t.scatter, always(encryptNEON), always(decryptNEON), always(keystreamNEON)}
}

func transposeNEON(w []uint64)
func encryptNEON(w []uint64)
func decryptNEON(w []uint64)
func keystreamNEON(w []uint64)
