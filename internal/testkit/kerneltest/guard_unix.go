//go:build unix

package kerneltest

import (
	"os"
	"testing"

	"golang.org/x/sys/unix"
)

// Guarded returns two buffers of each length: one just after an unreadable page,
// and then one just before such a page.
func Guarded(t *testing.T, lengths []int) (buffers [][]byte) {
	t.Helper()
	size := os.Getpagesize()
	memory, err := unix.Mmap(-1, 0, (2*len(lengths)+1)*size, unix.PROT_NONE, unix.MAP_ANON|unix.MAP_PRIVATE)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = unix.Munmap(memory) })
	for i, length := range lengths {
		page := memory[(2*i+1)*size:][:size]
		if err := unix.Mprotect(page, unix.PROT_READ|unix.PROT_WRITE); err != nil {
			t.Fatal(err)
		}
		buffers = append(buffers, page[:length], page[size-length:])
	}
	return buffers
}
