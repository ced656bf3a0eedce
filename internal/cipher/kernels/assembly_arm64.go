//go:build !purego

package kernels

import "golang.org/x/sys/cpu"

func csaAssembly() []candidate { return []candidate{{NEON, true}} }
func aesAssembly() []candidate { return []candidate{{ARMv8, cpu.ARM64.HasAES}} }
