package cbc

import (
	"slices"

	"github.com/keyladder/keyladder/internal/cipher/kernels"
)

// Batch collects payloads and scrambles or descrambles them together. The zero
// value is ready for use, and it stops allocating once it has seen its largest
// load. A Batch belongs to one goroutine at a time.
type Batch struct {
	full   []lane // the payloads that fill their packets
	modes  uint8  // a bit for each that they have
	others []job

	// A kernel takes only full rows, so the whole blocks of a shorter payload go
	// through it in a spare one. In CBC, what follows them there cannot change them.
	short    []job
	spares   []row
	staged   []lane
	portable portable
}

type job struct {
	key     *Key
	payload []byte
}

// Add queues a payload. Payloads in one batch must not overlap.
func (b *Batch) Add(key *Key, payload []byte) {
	if len(payload) == rowSize {
		// With a list for each mode, every later load would wait for the key's.
		b.full, b.modes = append(b.full, lane{key, (*row)(payload)}), b.modes|1<<key.mode
	} else {
		b.others = append(b.others, job{key, payload})
	}
}

// Scramble scrambles the queued payloads in place and empties the batch.
func (b *Batch) Scramble() {
	if k := b.shareOut(); k != nil {
		cissa, idsa := b.byMode()
		k.scramble(cissa, CISSA)
		k.scramble(idsa, IDSA)
		b.stage(k.encrypt)
		b.portable.maskResidues(b.short)
	}
	b.portable.scramble(b.others)
	b.empty()
}

// Descramble descrambles the queued payloads in place and empties the batch.
func (b *Batch) Descramble() {
	if k := b.shareOut(); k != nil {
		cissa, idsa := b.byMode()
		k.descramble(cissa, CISSA)
		k.descramble(idsa, IDSA)
		b.portable.maskResidues(b.short)
		b.stage(k.decrypt)
	}
	b.portable.descramble(b.others)
	b.empty()
}

// shareOut returns the kernel in use, if it is one in assembly, and leaves in
// b.others the payloads that it cannot take.
func (b *Batch) shareOut() *kernel {
	k := kernelNamed(kernels.AES.Active)
	if k == nil {
		for _, l := range b.full {
			b.others = append(b.others, job{l.key, l.row[:]})
		}
		return nil
	}
	b.others = slices.DeleteFunc(b.others, func(j job) bool {
		isShort := len(j.payload) < rowSize
		if isShort {
			b.short = append(b.short, j)
		}
		return isShort
	})
	return k
}

// byMode divides the full payloads, which nearly always have one mode.
func (b *Batch) byMode() (cissa, idsa []lane) {
	switch b.modes {
	case 1 << CISSA:
		return b.full, nil
	case 1 << IDSA:
		return nil, b.full
	}
	count := 0
	for i, l := range b.full {
		if l.key.mode == CISSA {
			b.full[count], b.full[i] = l, b.full[count]
			count++
		}
	}
	return b.full[:count], b.full[count:]
}

// stage takes the whole blocks of the short payloads through a function of a kernel.
func (b *Batch) stage(run func([]lane)) {
	for jobs := range slices.Chunk(b.short, lanesInCache) {
		b.spares = slices.Grow(b.spares[:0], len(jobs))[:len(jobs)]
		for i, j := range jobs {
			copy(b.spares[i][:], j.payload)
			b.staged = append(b.staged, lane{j.key, &b.spares[i]})
		}
		run(b.staged)
		for i, j := range jobs {
			copy(j.payload[:j.wholeBlocks()], b.spares[i][:])
		}
		b.staged = emptied(b.staged)
	}
}

func (b *Batch) empty() {
	b.full, b.modes = emptied(b.full), 0
	b.others, b.short = emptied(b.others), emptied(b.short)
}

// emptied keeps a slice's memory, but not the keys and payloads that it points to.
func emptied[T job | lane](queue []T) []T {
	clear(queue)
	return queue[:0]
}
