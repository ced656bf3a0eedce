package cbc

import (
	"crypto/aes"
	"crypto/subtle"
	"encoding/binary"
	"slices"
)

// sideBySide is how many chains are encrypted in turn. A block must wait for the
// one before it, and the processor fills the wait with the other chains.
const sideBySide = 16

// portable works through crypto/aes. It does the chaining itself because a
// cipher.BlockMode holds state, which would mean an allocation for each key in
// each batch, and because that can work on only one chain at a time.
type portable struct {
	// Scratch space, which on the stack would escape through cipher.Block.
	mask    block
	chained []byte // the IV and the ciphertext
}

func (p *portable) scramble(all []job) {
	for jobs := range slices.Chunk(all, sideBySide) {
		encryptChains(jobs)
		p.maskResidues(jobs)
	}
}

func (p *portable) descramble(jobs []job) {
	p.maskResidues(jobs)
	for _, job := range jobs {
		p.decryptChain(job)
	}
}

func encryptChains(jobs []job) {
	longest := 0
	for _, job := range jobs {
		longest = max(longest, len(job.payload))
		if len(job.payload) >= aes.BlockSize {
			xorBlock((*block)(job.payload), job.blockBefore(0))
		}
	}
	for end := aes.BlockSize; end <= longest; end += aes.BlockSize {
		encryptBlocks(jobs, end)
		chainBlocks(jobs, end+aes.BlockSize)
	}
}

// encryptBlocks encrypts the block that ends at an offset, in each payload that has it.
func encryptBlocks(jobs []job, end int) {
	for i := range jobs {
		if payload := jobs[i].payload; end <= len(payload) {
			data := (*block)(payload[end-aes.BlockSize:])
			jobs[i].key.cipher.Encrypt(data[:], data[:])
		}
	}
}

// chainBlocks adds to the block that ends at an offset the one before it.
func chainBlocks(jobs []job, end int) {
	for i := range jobs {
		if payload := jobs[i].payload; end <= len(payload) {
			pair := (*[2 * aes.BlockSize]byte)(payload[end-2*aes.BlockSize:])
			xorBlock((*block)(pair[aes.BlockSize:]), (*block)(pair[:]))
		}
	}
}

func (p *portable) decryptChain(job job) {
	whole, cipher := job.payload[:job.wholeBlocks()], job.key.cipher
	p.chained = append(append(p.chained[:0], job.blockBefore(0)[:]...), whole...)
	for i := 0; i < len(whole); i += aes.BlockSize {
		data := (*block)(whole[i:])
		cipher.Decrypt(data[:], data[:])
	}
	subtle.XORBytes(whole, whole, p.chained)
}

// maskResidues covers or uncovers the bytes after the last whole block, which must be ciphertext.
func (p *portable) maskResidues(jobs []job) {
	for _, job := range jobs {
		whole := job.wholeBlocks()
		if residue := job.payload[whole:]; job.key.mode == IDSA && len(residue) > 0 {
			job.key.cipher.Encrypt(p.mask[:], job.blockBefore(whole)[:])
			subtle.XORBytes(residue, residue, p.mask[:])
		}
	}
}

// wholeBlocks returns the number of bytes in whole blocks.
func (j *job) wholeBlocks() int { return len(j.payload) &^ (aes.BlockSize - 1) }

// blockBefore returns what the block at the offset is chained to.
func (j *job) blockBefore(offset int) *block {
	if offset == 0 {
		return &j.key.iv
	}
	return (*block)(j.payload[offset-aes.BlockSize:])
}

func xorBlock(into, with *block) {
	order := binary.NativeEndian
	order.PutUint64(into[:8], order.Uint64(into[:8])^order.Uint64(with[:8]))
	order.PutUint64(into[8:], order.Uint64(into[8:])^order.Uint64(with[8:]))
}
