//go:build unix

// Package usage tells the benchmarks what a command has cost.
package usage

import (
	"os"
	"runtime"
	"syscall"
)

// PeakMiB is the most memory that a process held.
func PeakMiB(ended *os.ProcessState) int64 {
	peak := int64(ended.SysUsage().(*syscall.Rusage).Maxrss) //nolint:unconvert // it has 32 bits on some systems
	if runtime.GOOS == "darwin" {
		return peak >> 20
	}
	return peak >> 10
}
