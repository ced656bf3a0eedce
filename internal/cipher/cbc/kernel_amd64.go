//go:build !purego

package cbc

import "github.com/keyladder/keyladder/internal/cipher/kernels"

var (
	aesni = kernel{expandAESNI, encryptAESNI, decryptAESNI, maskAESNI}
	vaes  = kernel{expandAESNI, encryptVAES, decryptVAES, maskAESNI}
)

func kernelNamed(name kernels.Name) *kernel {
	switch name {
	case kernels.VAES:
		return &vaes
	case kernels.AESNI:
		return &aesni
	default:
		return nil
	}
}

func expandAESNI(s *schedule)
func encryptAESNI(lanes []lane)
func decryptAESNI(lanes []lane)
func maskAESNI(lanes []lane)

func encryptVAES(lanes []lane)
func decryptVAES(lanes []lane)
