package csa

import (
	"slices"

	"github.com/keyladder/keyladder/internal/cipher/kernels"
)

// maxPayload is the longest payload of a transport packet, and of a kernel's lane.
const maxPayload = 184

// Batch collects payloads and scrambles or descrambles them together. The zero
// value is ready for use, and it stops allocating once it has seen its largest
// load. A Batch belongs to one goroutine at a time.
//
// A batch may be of any size, and is fastest at a multiple of 512 payloads. Keys
// and lengths may be mixed freely. A payload of over 184 bytes, which no
// transport packet holds, is passed to the slow methods of [Key].
type Batch struct {
	lanes   []lane
	anyLong bool // some payload is longer than a lane
	work    *workspace
}

// lane is a payload's place in a kernel. The assembly reads these fields.
type lane struct {
	key     *Key
	payload []byte
}

// Add queues a payload. Payloads in one batch must not overlap.
func (b *Batch) Add(key *Key, payload []byte) {
	b.lanes = append(b.lanes, lane{key, payload})
	if len(payload) > maxPayload {
		b.anyLong = true
	}
}

// Scramble scrambles the queued payloads in place and empties the batch.
func (b *Batch) Scramble() { b.run((*workspace).scramble, (*Key).Scramble) }

// Descramble descrambles the queued payloads in place and empties the batch.
func (b *Batch) Descramble() { b.run((*workspace).descramble, (*Key).Descramble) }

func (b *Batch) run(together func(*workspace, []lane), alone func(*Key, []byte)) {
	if len(b.lanes) == 0 {
		return
	}
	if b.work == nil || b.work.name != kernels.CSA.Active {
		b.work = newWorkspace(kernels.CSA.Active)
	}
	if kernels.Race {
		for _, l := range b.lanes {
			kernels.RaceWrite(l.payload)
		}
	}
	if b.anyLong {
		for i, l := range b.lanes {
			if len(l.payload) > maxPayload {
				alone(l.key, l.payload)
				b.lanes[i] = b.work.idle
			}
		}
	}
	for len(b.lanes)%b.work.width != 0 {
		b.lanes = append(b.lanes, b.work.idle)
	}
	for lanes := range slices.Chunk(b.lanes, groups*b.work.width) {
		together(b.work, lanes)
	}
	clear(b.lanes)
	b.lanes, b.anyLong = b.lanes[:0], false
}

// Kernel names the code that batches run on this processor: "avx512", "avx2",
// "neon" or "portable". The build tag purego leaves only the last.
func Kernel() string {
	if kernels.CSA.Active == kernels.AVX512Zen {
		return string(kernels.AVX512)
	}
	return string(kernels.CSA.Active)
}
