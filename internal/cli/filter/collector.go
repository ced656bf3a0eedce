package filter

import (
	"os"
	"runtime"
	"runtime/debug"
	"time"
)

// Most of the heap is packet buffers, which are never garbage, so frequent
// collections cost little and keep a filter under 64 MiB with its hold full. Its
// start would pay for a dozen of them, so the first waits for a second, or for a
// heap of 16 MiB.
const firstGCPercent, gcPercent = 400, 20

func tuneCollector() {
	if os.Getenv("GOGC") != "" {
		return
	}
	debug.SetGCPercent(firstGCPercent)
	settle := func(percent int) { debug.SetGCPercent(percent) }
	runtime.AddCleanup(new([64]byte), settle, gcPercent)
	time.AfterFunc(time.Second, func() { settle(gcPercent) })
}
