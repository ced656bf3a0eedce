// Package cbc scrambles many payloads at once with DVB-CISSA or ATIS-IDSA, each
// with its own key and length. Both are AES-128 in CBC mode, started anew in each
// payload. They differ in the IV, and in the residue after the last whole block.
package cbc

//go:generate go run -C ../../../csa/_asm ./cbc

import (
	"crypto/aes"
	"crypto/cipher"

	"github.com/keyladder/keyladder/internal/cipher/kernels"
)

// KeySize is the length of a control word in bytes.
const KeySize = 16

// Mode is one of the two ways to use AES.
type Mode uint8

// The modes.
const (
	CISSA Mode = iota // leaves the residue clear
	IDSA              // masks it with the last block of ciphertext, encrypted once more
	modes
)

type block = [aes.BlockSize]byte

var ivs = [modes]block{CISSA: block([]byte("DVBTMCPTAESCISSA"))}

// Key is a control word made ready for use. It is safe for concurrent use.
type Key struct {
	// The pointer keeps fmt from reaching the secret through a struct that holds a *Key.
	*schedule
	mode Mode
}

// schedule is read by the assembly.
type schedule struct {
	// The round keys, in the order of their use. Decryption is by the equivalent
	// inverse cipher of FIPS 197.
	encryption, decryption [11]block //nolint:unused // only the assembly uses the second
	iv                     block
	cipher                 cipher.Block
}

// NewKey expands a control word.
func NewKey(mode Mode, cw [KeySize]byte) (*Key, error) {
	portable, err := aes.NewCipher(cw[:])
	if err != nil {
		return nil, err
	}
	s := &schedule{iv: ivs[mode], cipher: portable}
	if fastest := kernelNamed(kernels.AES.Supported[0]); fastest != nil {
		s.encryption[0] = cw
		fastest.expand(s)
	}
	return &Key{s, mode}, nil
}
