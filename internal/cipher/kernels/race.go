//go:build race

package kernels

import (
	"runtime"
	"unsafe"
)

// Race is set when the race detector is on.
const Race = true

// RaceWrite tells the race detector of a write by assembly, which it cannot see.
func RaceWrite(data []byte) {
	if len(data) > 0 {
		runtime.RaceWriteRange(unsafe.Pointer(&data[0]), len(data))
	}
}
