//go:build !purego

package csa

import "github.com/keyladder/keyladder/internal/cipher/kernels"

func kernelNamed(name kernels.Name) kernel {
	switch name {
	case kernels.AVX512:
		return avx512Kernel(encryptAVX512, decryptAVX512)
	case kernels.AVX512Zen:
		return avx512Kernel(encryptZenAVX512, decryptZenAVX512)
	case kernels.AVX2:
		return avx2Kernel()
	default:
		return portableKernel()
	}
}

// narrowUpTo takes cheaper code for so few groups, as a live stream brings.
func narrowUpTo(most int, narrow, wide func([]uint64)) step {
	return func(groups []uint64, used int) {
		if used <= most {
			narrow(groups)
		} else {
			wide(groups)
		}
	}
}
