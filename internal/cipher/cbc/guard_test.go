//go:build unix

package cbc

import (
	"slices"
	"testing"

	"github.com/keyladder/keyladder/internal/cipher/kernels"
	"github.com/keyladder/keyladder/internal/testkit/kerneltest"
)

func TestKernelsStayWithinPayloads(t *testing.T) {
	// The full payloads are enough to put each lane of a group against a page.
	buffers := kerneltest.Guarded(t, append(lengthsUpTo(rowSize), slices.Repeat([]int{rowSize}, 32)...))
	buffers = append(buffers, kerneltest.Guarded(t, slices.Repeat([]int{rowSize}, 32))[1:]...)
	var lengths []int
	for _, buffer := range buffers {
		lengths = append(lengths, len(buffer))
	}
	for mode := range modes {
		samples := randomSamples(t, lengths, mode)
		kerneltest.Each(t, &kernels.AES, func(t *testing.T) { checkBatch(t, new(Batch), samples, buffers) })
		// Lanes with one key take other code.
		full := slices.DeleteFunc(slices.Clone(buffers), func(b []byte) bool { return len(b) != rowSize })
		alike := slices.Repeat(samples[len(samples)-1:], len(full))
		kerneltest.Each(t, &kernels.AES, func(t *testing.T) { checkBatch(t, new(Batch), alike, full) })
	}
}
