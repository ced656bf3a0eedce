package transport

import (
	"os"

	"golang.org/x/sys/unix"
)

// growPipe raises a pipe's capacity to 1 MiB, the most that a user may ask for
// by default, and returns the capacity. Any other file is left alone.
func growPipe(file *os.File) int {
	capacity := 64 << 10
	if raw, err := file.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) {
			if size, err := unix.FcntlInt(fd, unix.F_SETPIPE_SZ, 1<<20); err == nil {
				capacity = size
			}
		})
	}
	return capacity
}
