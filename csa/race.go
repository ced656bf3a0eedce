//go:build race

package csa

import (
	"runtime"
	"unsafe"
)

// raceWrite tells the race detector of a write by assembly, which it cannot see.
func raceWrite(payload []byte) {
	runtime.RaceWriteRange(unsafe.Pointer(unsafe.SliceData(payload)), len(payload))
}
