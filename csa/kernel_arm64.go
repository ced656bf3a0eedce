//go:build !purego

package csa

import "github.com/keyladder/keyladder/internal/csakernel"

func kernelNamed(name csakernel.Kernel) kernel {
	if name != csakernel.NEON {
		return portableKernel()
	}
	t := tiles{shapeNEON.width, transposeNEON}
	return kernel{shapeNEON, t.gather, t.scatter, encryptNEON, decryptNEON, keystreamNEON}
}

func transposeNEON(w []uint64)
func encryptNEON(w []uint64)
func decryptNEON(w []uint64)
func keystreamNEON(w []uint64)
