// Package demodir lets examples use the paths that the manual uses.
package demodir

import (
	"errors"
	"os"
	"path/filepath"
	"testing"
)

// Run runs the tests in a scratch folder that holds samples/clip.ts, and in keys
// the head-end, decoders and recordings of the first release. Root is the path of
// the project's top folder.
func Run(m *testing.M, root string) {
	dir, err := os.MkdirTemp("", "keyladder-demo")
	if err != nil {
		panic(err)
	}
	defer os.RemoveAll(dir)
	err = errors.Join(
		os.CopyFS(filepath.Join(dir, "keys"), os.DirFS(filepath.Join(root, "e2e/promise/testdata/v1"))),
		os.CopyFS(filepath.Join(dir, "samples"), os.DirFS(filepath.Join(root, "samples"))),
		os.Chdir(dir),
	)
	if err != nil {
		panic(err)
	}
	m.Run()
}
