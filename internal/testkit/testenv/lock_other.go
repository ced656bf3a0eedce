//go:build !unix

package testenv

import "os"

// lock only makes dir: without flock, run the tests with -p 1.
func lock(dir string) (unlock func() error, err error) {
	return func() error { return nil }, os.MkdirAll(dir, 0o755)
}
