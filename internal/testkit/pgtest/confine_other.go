//go:build !linux

package pgtest

import (
	"os"
	"os/exec"
	"runtime"
	"testing"

	"github.com/keyladder/keyladder/internal/testkit/testenv"
)

func confine(t testing.TB, _ *exec.Cmd) {
	if runtime.GOOS == "windows" || os.Geteuid() == 0 {
		testenv.Missing(t, "a Unix user other than root, to run PostgreSQL")
	}
}
