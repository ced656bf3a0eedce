//go:build !purego

package cbc

import "github.com/keyladder/keyladder/internal/cipher/kernels"

var armv8 = kernel{expandARMv8, encryptARMv8, decryptARMv8, maskARMv8}

func kernelNamed(name kernels.Name) *kernel {
	if name != kernels.ARMv8 {
		return nil
	}
	return &armv8
}

func expandARMv8(s *schedule)
func encryptARMv8(lanes []lane)
func decryptARMv8(lanes []lane)
func maskARMv8(lanes []lane)
