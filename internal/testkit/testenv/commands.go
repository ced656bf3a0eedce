package testenv

import (
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"
)

var build struct {
	sync.Once
	output []byte
	err    error
}

// Commands builds scrambler, descrambler and casctl and returns their folder.
// All test packages share it, so that the commands are linked only when stale.
func Commands(t testing.TB) string {
	t.Helper()
	root := Root(t)
	dir := filepath.Join(root, "bin", "test")
	build.Do(func() {
		unlock, err := lock(dir)
		if build.err = err; err != nil {
			return
		}
		defer func() { _ = unlock() }()
		cmd := exec.Command("go", "build", "-o", dir+string(os.PathSeparator), "./cmd/...")
		cmd.Dir = root
		build.output, build.err = cmd.CombinedOutput()
	})
	if build.err != nil {
		t.Fatalf("building the commands: %v\n%s", build.err, build.output)
	}
	return dir
}
