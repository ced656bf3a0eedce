// Package csakernel says which of package csa's kernels is in use. It lets tests
// and benchmarks choose one, which users have no reason to do.
package csakernel

import (
	"runtime"

	"golang.org/x/sys/cpu"
)

// Kernel is the name of a kernel.
type Kernel string

// The kernels.
const (
	AVX512   Kernel = "avx512"
	AVX2     Kernel = "avx2"
	NEON     Kernel = "neon"
	Portable Kernel = "portable"
)

// Active is the kernel that batches use. It may be changed, to a supported one,
// only while no batch runs.
var Active = Supported()[0]

// Built lists the kernels in this program, fastest first.
func Built() []Kernel {
	switch {
	case assembly && runtime.GOARCH == "amd64":
		return []Kernel{AVX512, AVX2, Portable}
	case assembly && runtime.GOARCH == "arm64":
		return []Kernel{NEON, Portable}
	}
	return []Kernel{Portable}
}

// Supported lists those of Built that this processor can run.
func Supported() []Kernel {
	kernels := Built()
	x86 := &cpu.X86
	hasAVX512 := x86.HasAVX512F && x86.HasAVX512BW && x86.HasAVX512VBMI && x86.HasAVX512VBMI2 && x86.HasAVX512GFNI
	if kernels[0] == AVX512 && !hasAVX512 {
		kernels = kernels[1:]
	}
	if kernels[0] == AVX2 && !x86.HasAVX2 {
		kernels = kernels[1:]
	}
	return kernels
}
