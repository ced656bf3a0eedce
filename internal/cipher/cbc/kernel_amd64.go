//go:build !purego

package cbc

import "github.com/keyladder/keyladder/internal/cipher/kernels"

var (
	aesni   = kernel{expandAESNI, encryptAESNI, decryptAESNI, maskAESNI}
	vaes    = kernel{expandAESNI, encryptVAES, decryptVAES, maskAESNI}
	vaes512 = kernel{expandAESNI, encryptVAES512, decryptVAES512, maskAESNI}
)

func kernelNamed(name kernels.Name) *kernel {
	switch name {
	case kernels.VAES512:
		return &vaes512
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

func encryptVAES512(lanes []lane)
func decryptVAES512(lanes []lane)
