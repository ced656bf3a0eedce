// Package casection is the envelope that ECMs and EMMs share: a private
// section's header, the format version and the head-end's id.
package casection

import (
	"crypto/aes"
	"crypto/cipher"
	"fmt"

	"golang.org/x/crypto/cryptobyte"

	"github.com/keyladder/keyladder/internal/format/length"
	"github.com/keyladder/keyladder/klad"
)

const (
	// HeaderSize is the size of the envelope.
	HeaderSize = 12
	// MaxSize is the size of the longest private section.
	MaxSize = 4096
	// TagSize is what the AEAD adds to a message, and NonceSize what it takes.
	TagSize, NonceSize = 16, 12

	version = 1
	// longForm is the section_syntax_indicator.
	longForm = 0x80
	// unmarked is the private_indicator, which the first receivers do not look at.
	unmarked = 0x40
)

// Begin starts a section that will have bodySize bytes after the envelope.
func Begin(tableID byte, headend [8]byte, bodySize int) []byte {
	size := HeaderSize + bodySize
	section := append(make([]byte, 0, size), tableID, 0x70, 0, version)
	length.Set(section[1:], size-length.SectionHeader)
	return append(section, headend[:]...)
}

// Mark flags a section as one of those that deal in ECM signatures. It comes
// before the seal, which then keeps the flag from being taken off.
func Mark(section []byte) { section[1] &^= unmarked }

// Marked reports whether a section that [Parse] accepts has the flag.
func Marked(section []byte) bool { return section[1]&unmarked == 0 }

// Parse checks the envelope of a whole section and returns what follows it.
func Parse(section []byte) (tableID byte, headend [8]byte, body cryptobyte.String, err error) {
	_, rest, whole := length.CutSection(section)
	if !whole || len(rest) > 0 || len(section) > MaxSize || section[1]&longForm != 0 {
		return 0, headend, nil, klad.ErrMalformed
	}
	s := cryptobyte.String(section[length.SectionHeader:])
	var format uint8
	if !s.ReadUint8(&format) {
		return 0, headend, nil, klad.ErrMalformed
	}
	if format != version {
		return 0, headend, nil, fmt.Errorf("%w %d", klad.ErrVersion, format)
	}
	if !s.CopyBytes(headend[:]) {
		return 0, headend, nil, klad.ErrMalformed
	}
	return section[0], headend, s, nil
}

// AEAD returns AES-128-GCM.
func AEAD(key [16]byte) cipher.AEAD {
	aead, _ := cipher.NewGCM(block(key)) // fails only on a wrong block size
	return aead
}

// Wrap encrypts one random key under another, as a single AES block. That needs
// no nonce; the section's tag or signature guards the result.
func Wrap(under, key [16]byte) (wrapped [16]byte) {
	block(under).Encrypt(wrapped[:], key[:])
	return wrapped
}

// Unwrap undoes Wrap.
func Unwrap(under, wrapped [16]byte) (key [16]byte) {
	block(under).Decrypt(key[:], wrapped[:])
	return key
}

func block(key [16]byte) cipher.Block {
	b, _ := aes.NewCipher(key[:]) // fails only on a wrong key length
	return b
}
