package klad

import (
	"crypto/ed25519"
	"slices"
)

// A purpose precedes a message under its signature, so that one kind of signed
// message never passes for another.
type purpose string

const (
	forBlob        purpose = "keyladder/1 blob\x00"
	forBroadcast   purpose = "keyladder/1 broadcast\x00"
	forCertificate purpose = "keyladder/1 certificate\x00"
	forRevocations purpose = "keyladder/1 revocations\x00"
)

// signFunc returns a message followed by its signature. The private key lives
// in a closure because fmt can print any field, but cannot look into a function.
type signFunc func(p purpose, message []byte) []byte

func newSignFunc(secret Secret) (public [32]byte, sign signFunc) {
	private := ed25519.NewKeyFromSeed(secret[:])
	return [32]byte(private.Public().(ed25519.PublicKey)), func(p purpose, message []byte) []byte {
		return slices.Concat(message, ed25519.Sign(private, slices.Concat([]byte(p), message)))
	}
}

// verify checks what a signFunc returned, and returns the message.
func verify(public [32]byte, p purpose, signed []byte) ([]byte, error) {
	end := len(signed) - ed25519.SignatureSize
	if end < 0 {
		return nil, ErrMalformed
	}
	if !ed25519.Verify(public[:], slices.Concat([]byte(p), signed[:end]), signed[end:]) {
		return nil, ErrSignature
	}
	return signed[:end], nil
}

// verifyVersioned is verify for a message that opens with the format version.
// It returns what follows the version.
func verifyVersioned(public [32]byte, p purpose, signed []byte) ([]byte, error) {
	if err := checkVersion(signed); err != nil {
		return nil, err
	}
	if len(signed) <= ed25519.SignatureSize {
		return nil, ErrMalformed
	}
	message, err := verify(public, p, signed)
	if err != nil {
		return nil, err
	}
	return message[1:], nil
}
