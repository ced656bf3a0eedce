package main

import "fmt"

// A kernel works on eight groups of lanes. A lane starts as a row of 256 bytes:
// payload, control word, block key. A group holds its rows transposed, so that
// column j is one vector with byte j of every lane. Positions count vectors.
const (
	groups     = 8
	maxPayload = 184
	blockSize  = 8
	maxBlocks  = maxPayload / blockSize
	rounds     = 56

	cwAt        = maxPayload
	firstKeyAt  = cwAt + 8
	roundKeysAt = firstKeyAt + 1
	whiteningAt = roundKeysAt + rounds // for w0 to w6
	rowSize     = whiteningAt + 7
	stripSize   = 64 // columns that are transposed together: three strips up to the keys, and one for them

	// countdownAt starts as 0x7f plus a lane's number of whole blocks. Less the
	// number of a block, it has its top bit set if the lane has that block.
	countdownAt  = rowSize
	blockStateAt = countdownAt + 1
	spillsAt     = blockStateAt + blockSize
	maxSpills    = 48
	groupSize    = spillsAt + maxSpills
)

// The stream cipher's state follows the groups, one bit of all lanes to a vector.
const (
	frames    = 4 // of a shift register; each holds the four nibbles made for one byte
	frameSize = 4 * 4

	registerAAt   = groups * groupSize
	registerBAt   = registerAAt + frames*frameSize
	streamBitsAt  = registerBAt + frames*frameSize
	streamBits    = 3*4 + 2
	workspaceSize = streamBitsAt + streamBits
)

// writeLayout tells the Go side of the kernels what it must know of the above.
func writeLayout(machines []machine) error {
	source := fmt.Sprintf(`package csa

// Positions and sizes in a kernel's workspace, in vectors.
const (
	groups        = %d
	countdownAt   = %d
	groupSize     = %d
	workspaceSize = %d
)

// The vectors that AVX2's block cipher needs for each group, outside the
// workspace, and the lanes that a narrow stream cipher takes.
const trackSize, narrowLanes = %d, %d

var (
`, groups, countdownAt, groupSize, workspaceSize, trackSize, narrowLanes)
	for _, m := range machines {
		t := m.traits()
		source += fmt.Sprintf("shape%s = shape{width: %d, groupsTogether: %d}\n", t.name, t.width, t.groupsTogether)
	}
	return write("layout_gen.go", gofmt(source+")\n"))
}
