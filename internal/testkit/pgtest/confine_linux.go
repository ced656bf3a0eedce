package pgtest

import (
	"os"
	"os/exec"
	"syscall"
	"testing"
)

const nobody = 65534

// confine ends the server with the test, however that ends, and keeps it from
// being root, which it refuses.
func confine(t testing.TB, cmd *exec.Cmd) {
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGQUIT}
	if os.Geteuid() != 0 {
		return
	}
	cmd.SysProcAttr.Credential = &syscall.Credential{Uid: nobody, Gid: nobody}
	if err := os.Chown(cmd.Dir, nobody, nobody); err != nil {
		t.Fatal(err)
	}
}
