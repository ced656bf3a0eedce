//go:build !linux

package libpq

import "syscall"

// userTimeout has no effect here, as in libpq.
func userTimeout(int) func(network, address string, conn syscall.RawConn) error { return nil }
