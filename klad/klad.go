// Package klad is the key ladder of P. Roelse, "A New Key Establishment
// Protocol and its Application in Pay-TV Systems".
//
// An [Authority] (the paper's T) certifies the public keys of chips. In Phase I
// a [Sender] (A) pairs with each [Chip] (B), which gives both a [LongTermKey].
// In Phase II the head-end draws a [Seed] r and scrambles with the
// [ControlWord] K = h(r ‖ PK_A); a chip that is given r under its long-term key
// derives the same K, descrambles with it, and never gives it out.
//
// The package opens no file. Every message that reaches a chip may come from an
// attacker.
package klad

import (
	"bytes"
	"crypto/sha512"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/keyladder/keyladder/internal/cipher/payload"
)

// formatVersion opens every message that this package writes.
const formatVersion = 1

// The ways in which a message can be refused. Test for them with [errors.Is].
var (
	ErrMalformed = errors.New("malformed")
	ErrVersion   = errors.New("unknown format version")
	ErrSignature = errors.New("the signature is not valid")
	ErrWrongChip = errors.New("made for another chip")
	ErrSigner    = errors.New("the signer is not among the sender keys")
	ErrNotPaired = errors.New("the chip is not paired with this sender")
	ErrEmptySlot = errors.New("no key is loaded in the slot")
)

// Algorithm is a way of scrambling payloads.
type Algorithm uint8

// The algorithms, with the numbers that they have in an ECM.
const (
	CSA   Algorithm = 1 // DVB-CSA with a 64-bit key
	CSA48 Algorithm = 2 // DVB-CSA with 48 key bits and two checksum bytes
	CISSA Algorithm = 3 // DVB-CISSA (AES-128)
	IDSA  Algorithm = 4 // ATIS-IDSA (AES-128)
)

// algorithms gives each algorithm its own part of the digest, so that a chip
// driven in a weak mode reveals nothing of a strong mode's key.
var algorithms = [...]struct {
	name     string
	from, to int
}{
	CSA:   {"csa", 0, 8},
	CSA48: {"csa48", 8, 16},
	CISSA: {"cissa", 16, 32},
	IDSA:  {"idsa", 32, 48},
}

// ParseAlgorithm reads csa, csa48, cissa or idsa, in any letter case.
func ParseAlgorithm(name string) (Algorithm, error) {
	for a := CSA; a.Valid(); a++ {
		if strings.EqualFold(strings.TrimSpace(name), a.String()) {
			return a, nil
		}
	}
	return 0, fmt.Errorf("unknown algorithm %q: use csa, csa48, cissa or idsa", name)
}

// Valid reports whether a is one of the algorithms above.
func (a Algorithm) Valid() bool { return a >= CSA && int(a) < len(algorithms) }

// String returns the name that [ParseAlgorithm] reads.
func (a Algorithm) String() string {
	if !a.Valid() {
		return fmt.Sprintf("algorithm %d", uint8(a))
	}
	return algorithms[a].name
}

// MaxSenders is the greatest number of sender keys that a chip puts into h.
const MaxSenders = 16

// ControlWord returns K = h(r ‖ PK_A) for the head-end: 8 bytes for CSA and
// CSA48, 16 for the others. The order of senders and repeats among them make no
// difference. It panics if alg is not valid.
func ControlWord(alg Algorithm, r Seed, senders []SenderKey) []byte {
	if !alg.Valid() {
		panic("klad: unknown " + alg.String())
	}
	h := sha512.New()
	h.Write(r[:])
	for _, key := range SortSenders(senders) {
		h.Write(key[:])
	}
	k := h.Sum(nil)[algorithms[alg].from:algorithms[alg].to]
	if alg == CSA48 {
		return payload.WithChecksums(k)
	}
	return bytes.Clone(k)
}

// SortSenders returns a copy of the keys as they go into h: in ascending byte
// order, without repeats.
func SortSenders(senders []SenderKey) []SenderKey {
	sorted := slices.Clone(senders)
	slices.SortFunc(sorted, func(a, b SenderKey) int { return bytes.Compare(a[:], b[:]) })
	return slices.Compact(sorted)
}

// checkVersion checks the first byte of a message.
func checkVersion(message []byte) error {
	switch {
	case len(message) == 0:
		return ErrMalformed
	case message[0] != formatVersion:
		return fmt.Errorf("%w %d", ErrVersion, message[0])
	}
	return nil
}
