//go:build purego || !(amd64 || arm64)

package cbc

import "github.com/keyladder/keyladder/internal/cipher/kernels"

func kernelNamed(kernels.Name) *kernel { return nil }
