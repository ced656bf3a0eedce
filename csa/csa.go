// Package csa implements version 1 of the DVB Common Scrambling Algorithm, as
// described by Weinmann and Wirt in "Analysis of the DVB Common Scrambling
// Algorithm" (2004).
//
// A [Batch] scrambles many payloads at once on the processor's vector unit, each
// with its own key and length. The methods of [Key] do one payload at a time in
// plain Go. They are far slower, and look up tables by secret
// indexes.
package csa

//go:generate go run -C _asm .

import (
	"crypto/subtle"
	"fmt"
)

// KeySize is the length of a control word in bytes.
const KeySize = 8

const blockSize = 8

// Key is a control word made ready for use by [NewKey]. It is safe for
// concurrent use.
type Key struct {
	// The pointer keeps fmt from reaching the secret through a struct that holds a *Key.
	*schedule
}

type schedule struct {
	folded    [64]byte      // the round keys as all kernels but AVX2 take them
	cw        [KeySize]byte // the AVX2 kernel reads on from here into the round keys
	roundKeys [rounds]byte
}

// NewKey takes the control word as it is, whatever its checksum bytes hold.
func NewKey(cw [KeySize]byte) *Key {
	roundKeys := expandKey(cw)
	return &Key{&schedule{folded: foldKeys(roundKeys), cw: cw, roundKeys: roundKeys}}
}

// Format hides the key from every verb of package fmt.
func (Key) Format(f fmt.State, _ rune) {
	_, _ = fmt.Fprint(f, "csa.Key(secret)")
}

// Scramble scrambles a payload in place. One of under 8 bytes stays as it is.
func (k *Key) Scramble(payload []byte) {
	if len(payload) < blockSize {
		return
	}
	var next [blockSize]byte
	for i := len(payload)/blockSize - 1; i >= 0; i-- {
		block := payload[i*blockSize:][:blockSize]
		subtle.XORBytes(block, block, next[:])
		next = k.encryptBlock([blockSize]byte(block))
		copy(block, next[:])
	}
	k.xorKeystream(payload[blockSize:], [blockSize]byte(payload))
}

// Descramble undoes [Key.Scramble].
func (k *Key) Descramble(payload []byte) {
	if len(payload) < blockSize {
		return
	}
	k.xorKeystream(payload[blockSize:], [blockSize]byte(payload))
	for rest := payload; len(rest) >= blockSize; rest = rest[blockSize:] {
		block := k.decryptBlock([blockSize]byte(rest))
		if len(rest) >= 2*blockSize {
			subtle.XORBytes(block[:], block[:], rest[blockSize:])
		}
		copy(rest, block[:])
	}
}
