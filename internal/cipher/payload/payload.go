// Package payload scrambles the payloads of packets with any of the four algorithms.
package payload

import (
	"fmt"

	"github.com/keyladder/keyladder/csa"
	"github.com/keyladder/keyladder/internal/cipher/cbc"
)

// The algorithms, by their numbers in an ECM.
const (
	numberCSA = iota + 1
	numberCSA48
	numberCISSA
	numberIDSA
)

// Key is a control word for one algorithm. It is safe for concurrent use.
type Key struct {
	csa *csa.Key
	aes *cbc.Key
}

// NewKey takes a control word of 8 bytes for CSA and CSA48, or of 16 for CISSA
// and IDSA. For CSA48 it works out the checksum bytes itself.
//
// The algorithm is a klad.Algorithm, which cannot be named here: klad imports this package.
func NewKey[Algorithm ~uint8](alg Algorithm, cw []byte) (*Key, error) {
	switch alg {
	case numberCSA, numberCSA48:
		if len(cw) != csa.KeySize {
			return nil, fmt.Errorf("a CSA control word has %d bytes, not %d", csa.KeySize, len(cw))
		}
		if alg == numberCSA48 {
			cw = WithChecksums(cw)
		}
		return &Key{csa: csa.NewKey([csa.KeySize]byte(cw))}, nil
	case numberCISSA, numberIDSA:
		if len(cw) != cbc.KeySize {
			return nil, fmt.Errorf("an AES control word has %d bytes, not %d", cbc.KeySize, len(cw))
		}
		mode := cbc.CISSA
		if alg == numberIDSA {
			mode = cbc.IDSA
		}
		key, err := cbc.NewKey(mode, [cbc.KeySize]byte(cw))
		if err != nil {
			return nil, err
		}
		return &Key{aes: key}, nil
	}
	return nil, fmt.Errorf("unknown scrambling algorithm %d", alg)
}

// WithChecksums returns a copy of a CSA control word in which bytes 3 and 7 are
// each the sum of the three before, as CSA48 and BISS1 have them.
func WithChecksums(cw []byte) []byte {
	return []byte{cw[0], cw[1], cw[2], cw[0] + cw[1] + cw[2], cw[4], cw[5], cw[6], cw[4] + cw[5] + cw[6]}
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
	aes cbc.Batch
}

// Add queues a payload. Payloads in one batch must not overlap.
func (b *Batch) Add(key *Key, payload []byte) {
	if key.csa != nil {
		b.csa.Add(key.csa, payload)
	} else {
		b.aes.Add(key.aes, payload)
	}
}

// AddPackets queues the payloads of whole transport packets that have no adaptation field.
func (b *Batch) AddPackets(key *Key, packets []byte) {
	const packetSize, headerSize = 188, 4
	if csaKey := key.csa; csaKey != nil {
		for ; len(packets) >= packetSize; packets = packets[packetSize:] {
			b.csa.Add(csaKey, packets[headerSize:packetSize:packetSize])
		}
		return
	}
	for aesKey := key.aes; len(packets) >= packetSize; packets = packets[packetSize:] {
		b.aes.Add(aesKey, packets[headerSize:packetSize:packetSize])
	}
}

// Scramble scrambles the queued payloads in place and empties the batch.
func (b *Batch) Scramble() {
	b.csa.Scramble()
	b.aes.Scramble()
}

// Descramble descrambles the queued payloads in place and empties the batch.
func (b *Batch) Descramble() {
	b.csa.Descramble()
	b.aes.Descramble()
}
