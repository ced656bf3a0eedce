// Package payload scrambles the payloads of packets with any of the four algorithms.
package payload

import (
	"crypto/aes"
	"crypto/cipher"
	"fmt"

	"github.com/keyladder/keyladder/csa"
)

// Algorithm is a way to scramble a payload. The numbers are those sent in ECMs.
type Algorithm uint8

// The algorithms.
const (
	CSA   Algorithm = 1 // DVB-CSA with all 64 bits of the control word
	CSA48 Algorithm = 2 // DVB-CSA with checksums in bytes 3 and 7
	CISSA Algorithm = 3 // DVB-CISSA, ETSI TS 103 127
	IDSA  Algorithm = 4 // ATIS-IDSA, ATIS-0800006
)

// Key is a control word for one algorithm. It is safe for concurrent use.
type Key struct {
	algorithm Algorithm
	csa       *csa.Key
	aes       cipher.Block
}

// NewKey takes a control word of 8 bytes for CSA and CSA48, or of 16 for CISSA
// and IDSA. For CSA48 it works out the checksum bytes itself.
func NewKey(alg Algorithm, cw []byte) (*Key, error) {
	switch alg {
	case CSA, CSA48:
		if len(cw) != csa.KeySize {
			return nil, fmt.Errorf("a CSA control word has %d bytes, not %d", csa.KeySize, len(cw))
		}
		word := [csa.KeySize]byte(cw)
		if alg == CSA48 {
			word[3] = word[0] + word[1] + word[2]
			word[7] = word[4] + word[5] + word[6]
		}
		return &Key{algorithm: alg, csa: csa.NewKey(word)}, nil
	case CISSA, IDSA:
		if len(cw) != aesKeySize {
			return nil, fmt.Errorf("an AES control word has %d bytes, not %d", aesKeySize, len(cw))
		}
		block, err := aes.NewCipher(cw)
		if err != nil {
			return nil, err
		}
		return &Key{algorithm: alg, aes: block}, nil
	}
	return nil, fmt.Errorf("unknown scrambling algorithm %d", alg)
}

// Format hides the key from every verb of package fmt.
func (Key) Format(f fmt.State, _ rune) {
	_, _ = fmt.Fprint(f, "payload.Key(secret)")
}

// Batch collects payloads with any mix of keys and algorithms. The zero value is
// ready for use, and it stops allocating once it has seen its largest load.
// A Batch belongs to one goroutine at a time.
type Batch struct {
	csa csa.Batch
	aes aesBatch
}

// Add queues a payload. Payloads in one batch must not overlap.
func (b *Batch) Add(key *Key, payload []byte) {
	if key.csa != nil {
		b.csa.Add(key.csa, payload)
	} else {
		b.aes.jobs = append(b.aes.jobs, aesJob{key, payload})
	}
}

// Scramble scrambles the queued payloads in place and empties the batch.
func (b *Batch) Scramble() {
	b.csa.Scramble()
	b.aes.scramble()
}

// Descramble descrambles the queued payloads in place and empties the batch.
func (b *Batch) Descramble() {
	b.csa.Descramble()
	b.aes.descramble()
}
