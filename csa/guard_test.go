//go:build unix

package csa

import (
	"testing"

	"github.com/keyladder/keyladder/internal/testkit/kerneltest"
)

func TestKernelsStayWithinPayloads(t *testing.T) {
	// Each page has a payload at either end, and each end sees every length.
	samples := randomSamples(4*(maxPayload+1), func(i int) int { return everyLength(i / 2) })
	lengths := make([]int, len(samples)/2)
	for i := range lengths {
		lengths[i] = everyLength(i)
	}
	buffers := kerneltest.Guarded(t, lengths)
	eachKernel(t, func(t *testing.T) { checkBatch(t, new(Batch), samples, buffers) })
}
