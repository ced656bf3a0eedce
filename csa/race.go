//go:build race

package csa

import (
	"runtime"
	"unsafe"
)

// raceWrite tells the race detector of the writes by assembly, which it cannot see.
func raceWrite(lanes []lane) {
	for _, l := range lanes {
		if len(l.payload) > 0 {
			runtime.RaceWriteRange(unsafe.Pointer(&l.payload[0]), len(l.payload))
		}
	}
}
