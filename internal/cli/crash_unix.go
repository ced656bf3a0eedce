//go:build unix

package cli

import "syscall"

func forbidCoreDumps() {
	// Linux ignores a limit of 0 when it pipes dumps to a program, but takes 1 to mean none.
	if syscall.Setrlimit(syscall.RLIMIT_CORE, &syscall.Rlimit{Cur: 1, Max: 1}) != nil {
		_ = syscall.Setrlimit(syscall.RLIMIT_CORE, &syscall.Rlimit{}) // lowering cannot fail
	}
}
