package e2e

import (
	"syscall"
	"testing"
)

// A supervisor does not restart a command that exits as it does for wrong usage.
func TestACrashIsNotTakenForWrongUsage(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"scrambler", "descrambler"} {
		p := listening(t, name, "--cw", cw, "-i", local("udp", freePort())).signal(syscall.SIGSEGV).exits(-1)
		if status := p.ProcessState.Sys().(syscall.WaitStatus); status.Signal() != syscall.SIGABRT || status.CoreDump() {
			t.Errorf("%s: %v, want SIGABRT and no core dump", name, p.ProcessState)
		}
	}
}
