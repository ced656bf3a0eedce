//go:build purego || !(amd64 || arm64)

package csa

import "github.com/keyladder/keyladder/internal/cipher/kernels"

func kernelNamed(kernels.Name) kernel { return portableKernel() }
