//go:build linux || darwin

package csa

import (
	"os"
	"testing"

	"golang.org/x/sys/unix"
)

// guardedPages returns pages that each lie between two unreadable ones.
func guardedPages(t *testing.T, count int) (pages [][]byte) {
	t.Helper()
	size := os.Getpagesize()
	memory, err := unix.Mmap(-1, 0, (2*count+1)*size, unix.PROT_NONE, unix.MAP_ANON|unix.MAP_PRIVATE)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = unix.Munmap(memory) })
	for i := range count {
		page := memory[(2*i+1)*size:][:size]
		if err := unix.Mprotect(page, unix.PROT_READ|unix.PROT_WRITE); err != nil {
			t.Fatal(err)
		}
		pages = append(pages, page)
	}
	return pages
}

func TestKernelsStayWithinPayloads(t *testing.T) {
	// Each page has a payload at either end, and each end sees every length.
	samples := randomSamples(4*(maxPayload+1), func(i int) int { return everyLength(i / 2) })
	var buffers [][]byte
	for i, page := range guardedPages(t, len(samples)/2) {
		length := everyLength(i)
		buffers = append(buffers, page[:length], page[len(page)-length:])
	}
	eachKernel(t, func(t *testing.T) { checkBatch(t, new(Batch), samples, buffers) })
}
