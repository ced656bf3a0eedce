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
	mask    aesBlock
	chained []byte // the IV and the ciphertext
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
		if len(job.payload) >= aes.BlockSize {
			xorBlock((*aesBlock)(job.payload), job.blockBefore(0))
		}
	}
	for end := aes.BlockSize; end <= longest; end += aes.BlockSize {
		encryptBlocks(jobs, end)
		chainBlocks(jobs, end+aes.BlockSize)
	}
}

// encryptBlocks encrypts the block that ends at an offset, in each payload that has it.
func encryptBlocks(jobs []aesJob, end int) {
	for i := range jobs {
		if payload := jobs[i].payload; end <= len(payload) {
			block := (*aesBlock)(payload[end-aes.BlockSize:])
			jobs[i].key.aes.Encrypt(block[:], block[:])
		}
	}
}

// chainBlocks adds to the block that ends at an offset the one before it.
func chainBlocks(jobs []aesJob, end int) {
	for i := range jobs {
		if payload := jobs[i].payload; end <= len(payload) {
			pair := (*[2 * aes.BlockSize]byte)(payload[end-2*aes.BlockSize:])
			xorBlock((*aesBlock)(pair[aes.BlockSize:]), (*aesBlock)(pair[:]))
		}
	}
}

func (b *aesBatch) decryptChain(job aesJob) {
	whole, cipher := job.payload[:job.wholeBlocks()], job.key.aes
	b.chained = append(append(b.chained[:0], job.blockBefore(0)[:]...), whole...)
	for i := 0; i < len(whole); i += aes.BlockSize {
		block := (*aesBlock)(whole[i:])
		cipher.Decrypt(block[:], block[:])
	}
	subtle.XORBytes(whole, whole, b.chained)
}

// maskResidue covers or uncovers the bytes after the last whole block, which
// must be ciphertext. CISSA leaves them clear.
func (b *aesBatch) maskResidue(job aesJob) {
	whole := job.wholeBlocks()
	if residue := job.payload[whole:]; job.key.idsa && len(residue) > 0 {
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
	case j.key.idsa:
		return &idsaIV
	}
	return &cissaIV
}

func xorBlock(block, with *aesBlock) {
	order := binary.NativeEndian
	order.PutUint64(block[:8], order.Uint64(block[:8])^order.Uint64(with[:8]))
	order.PutUint64(block[8:], order.Uint64(block[8:])^order.Uint64(with[8:]))
}
