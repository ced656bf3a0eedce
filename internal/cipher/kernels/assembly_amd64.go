//go:build !purego

package kernels

import (
	"slices"

	"golang.org/x/sys/cpu"
)

func csaAssembly() []candidate {
	x86 := &cpu.X86
	hasAVX512 := x86.HasAVX512F && x86.HasAVX512BW && x86.HasAVX512VL &&
		x86.HasAVX512VBMI && x86.HasAVX512VBMI2 && x86.HasAVX512GFNI
	wide := []candidate{{AVX512, hasAVX512}, {AVX512Zen, hasAVX512}}
	if isAMD() {
		slices.Reverse(wide)
	}
	return append(wide, candidate{AVX2, x86.HasAVX2})
}

func aesAssembly() []candidate {
	hasAESNI := cpu.X86.HasAES && cpu.X86.HasAVX
	has256 := hasAESNI && cpu.X86.HasAVX2 && hasVAES()
	return []candidate{{VAES512, has256 && cpu.X86.HasAVX512F}, {VAES, has256}, {AESNI, hasAESNI}}
}

// hasVAES asks the processor, which must have AVX2. Package cpu tells of VAES
// only where there is AVX-512, and so misses Zen 3 and Alder Lake.
func hasVAES() bool

func isAMD() bool
