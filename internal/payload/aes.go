package payload

import (
	"crypto/aes"
	"crypto/subtle"
	"encoding/binary"
	"slices"
)

// Both AES modes are CBC, started anew in each payload. The chaining is done
// here because a cipher.BlockMode holds state, which would mean an allocation
// for each key in each batch, and because it can work on only one chain at a time.

const aesKeySize = 16

// sideBySide is how many chains are encrypted in turn. A block must wait for the
// one before it, and the processor fills the wait with the other chains.
const sideBySide = 16

type aesBlock = [aes.BlockSize]byte

var (
	cissaIV = aesBlock([]byte("DVBTMCPTAESCISSA"))
	idsaIV  aesBlock
)

type aesJob struct {
	key     *Key
	payload []byte
}

type aesBatch struct {
	jobs []aesJob
	// Scratch space, which on the stack would escape through cipher.Block.
	mask      aesBlock
	decrypted []byte
}

func (b *aesBatch) scramble() {
	for jobs := range slices.Chunk(b.jobs, sideBySide) {
		encryptChains(jobs)
		for _, job := range jobs {
			b.maskResidue(job)
		}
	}
	b.empty()
}

func (b *aesBatch) descramble() {
	for _, job := range b.jobs {
		b.maskResidue(job)
		b.decryptChain(job)
	}
	b.empty()
}

func (b *aesBatch) empty() {
	clear(b.jobs)
	b.jobs = b.jobs[:0]
}

func encryptChains(jobs []aesJob) {
	longest := 0
	for _, job := range jobs {
		longest = max(longest, len(job.payload))
	}
	for start, end := 0, aes.BlockSize; end <= longest; start, end = end, end+aes.BlockSize {
		for i := range jobs {
			if job := &jobs[i]; end <= len(job.payload) {
				block := (*aesBlock)(job.payload[start:end])
				xorBlock(block, block, job.blockBefore(start))
			}
		}
		for i := range jobs {
			if job := &jobs[i]; end <= len(job.payload) {
				block := job.payload[start:end]
				job.key.aes.Encrypt(block, block)
			}
		}
	}
}

func (b *aesBatch) decryptChain(job aesJob) {
	whole := job.wholeBlocks()
	b.decrypted = slices.Grow(b.decrypted[:0], whole)[:whole]
	for i := 0; i < whole; i += aes.BlockSize {
		job.key.aes.Decrypt(b.decrypted[i:], job.payload[i:])
	}
	for i := whole - aes.BlockSize; i >= 0; i -= aes.BlockSize {
		xorBlock((*aesBlock)(job.payload[i:]), (*aesBlock)(b.decrypted[i:]), job.blockBefore(i))
	}
}

// maskResidue covers or uncovers the bytes after the last whole block, which
// must be ciphertext. CISSA leaves them clear.
func (b *aesBatch) maskResidue(job aesJob) {
	whole := job.wholeBlocks()
	if residue := job.payload[whole:]; job.key.algorithm == IDSA && len(residue) > 0 {
		job.key.aes.Encrypt(b.mask[:], job.blockBefore(whole)[:])
		subtle.XORBytes(residue, residue, b.mask[:])
	}
}

// wholeBlocks returns the number of bytes in whole blocks.
func (j *aesJob) wholeBlocks() int { return len(j.payload) &^ (aes.BlockSize - 1) }

// blockBefore returns what the block at the offset is chained to.
func (j *aesJob) blockBefore(offset int) *aesBlock {
	switch {
	case offset > 0:
		return (*aesBlock)(j.payload[offset-aes.BlockSize:])
	case j.key.algorithm == CISSA:
		return &cissaIV
	}
	return &idsaIV
}

func xorBlock(dst, a, b *aesBlock) {
	order := binary.NativeEndian
	order.PutUint64(dst[:8], order.Uint64(a[:8])^order.Uint64(b[:8]))
	order.PutUint64(dst[8:], order.Uint64(a[8:])^order.Uint64(b[8:]))
}
