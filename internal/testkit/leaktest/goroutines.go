package leaktest

import (
	"runtime"
	"runtime/pprof"
	"testing"
	"time"
)

// Goroutines fails a test, which must not be parallel, if it ends with more
// goroutines than there are now.
func Goroutines(t testing.TB) {
	t.Helper()
	before := runtime.NumGoroutine()
	t.Cleanup(func() {
		// One that has reported its end may still be on its way out.
		for deadline := time.Now().Add(10 * time.Second); runtime.NumGoroutine() > before; time.Sleep(time.Millisecond) {
			if time.Now().After(deadline) {
				_ = pprof.Lookup("goroutine").WriteTo(t.Output(), 1) // only a help to whoever reads the failure
				t.Fatalf("%d goroutines are left behind", runtime.NumGoroutine()-before)
			}
		}
	})
}
