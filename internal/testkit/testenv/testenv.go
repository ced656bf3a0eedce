// Package testenv finds the programs and recordings that tests compare against.
// On a bare machine a test that lacks one skips with the reason; in CI it fails.
package testenv

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// Missing ends a test that lacks something which CI provides.
func Missing(t testing.TB, what string) {
	t.Helper()
	if os.Getenv("KEYLADDER_NO_SKIP") != "" {
		t.Fatalf("needs %s, and KEYLADDER_NO_SKIP is set", what)
	}
	t.Skipf("needs %s", what)
}

// Program returns the path of an installed program.
func Program(t testing.TB, name string) string {
	t.Helper()
	path, err := exec.LookPath(name)
	if err != nil {
		Missing(t, name+" on the PATH")
	}
	return path
}

// Root returns the top folder of the project.
func Root(t testing.TB) string {
	t.Helper()
	dir, err := os.Getwd()
	if err != nil {
		t.Fatal(err)
	}
	for {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir
		}
		if dir == filepath.Dir(dir) {
			t.Fatal("no go.mod above the working folder")
		}
		dir = filepath.Dir(dir)
	}
}

// StreamPath returns the path of a recording from TSDuck's test suite. They are
// in $KEYLADDER_STREAMS, or else in shared/streams beside the project.
func StreamPath(t testing.TB, name string) string {
	t.Helper()
	dir := os.Getenv("KEYLADDER_STREAMS")
	if dir == "" {
		dir = filepath.Join(Root(t), "..", "shared", "streams")
	}
	path := filepath.Join(dir, name)
	if _, err := os.Stat(path); err != nil {
		Missing(t, "the recording "+name+" in $KEYLADDER_STREAMS")
	}
	return path
}

// Stream returns the contents of the recording that StreamPath names.
func Stream(t testing.TB, name string) []byte {
	t.Helper()
	data, err := os.ReadFile(StreamPath(t, name))
	if err != nil {
		t.Fatal(err)
	}
	return data
}
