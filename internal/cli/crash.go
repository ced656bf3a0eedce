package cli

import (
	"os"
	"runtime/debug"
)

// abortOnCrash makes a panic, a fatal signal or a lack of memory end the process by
// SIGABRT. Go would exit with 2, which a supervisor takes for wrong usage, and so
// does not restart.
func abortOnCrash() {
	const abort = "crash"
	if os.Getenv("GOTRACEBACK") != abort {
		forbidCoreDumps() // nobody has asked for one, and it would hold keys
	}
	debug.SetTraceback(abort)
}
