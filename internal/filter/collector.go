package filter

import (
	"os"
	"runtime"
	"runtime/debug"
)

// Most of the heap is packet buffers, which are never garbage, so frequent
// collections cost little and keep a filter under 64 MiB with its hold full. Its
// start would pay for a dozen of them, so the first waits for a heap of 16 MiB.
const firstGCPercent, gcPercent = 400, 20

func tuneCollector() {
	if os.Getenv("GOGC") != "" {
		return
	}
	debug.SetGCPercent(firstGCPercent)
	runtime.AddCleanup(new([64]byte), func(percent int) { debug.SetGCPercent(percent) }, gcPercent)
}
