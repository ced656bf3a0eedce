//go:build purego || !(amd64 || arm64)

package csa

import "github.com/keyladder/keyladder/internal/cipher/csakernel"

func kernelNamed(csakernel.Kernel) kernel { return portableKernel() }
