package klad

import (
	"crypto/hpke"
	"crypto/rand"
	"encoding/hex"
	"fmt"
	"slices"
)

// Sender is the paper's A: the signing key pair of a CA system. It is safe for
// concurrent use.
type Sender struct {
	key  SenderKey
	sign signFunc
}

// SenderKey is the paper's PK_A, an Ed25519 public key.
type SenderKey [32]byte

// String returns the key in hex.
func (k SenderKey) String() string { return hex.EncodeToString(k[:]) }

// NewSender returns the sender whose SK_A is secret.
func NewSender(secret Secret) *Sender {
	key, sign := newSignFunc(secret)
	return &Sender{key, sign}
}

// Key returns the key that goes into h.
func (s *Sender) Key() SenderKey { return s.key }

// Pairing is the outcome of Phase I for one chip.
type Pairing struct {
	Sender SenderKey
	// Blob is S_SK_A(B, E_PK_B(LK_B)), for [Chip.Pair]. It is public.
	Blob []byte
	// Key is for the chip's card, and must travel in secret.
	Key LongTermKey
}

// Pair is the sender's part of Phase I: it draws a new LK_B for a chip.
func (s *Sender) Pair(chip ChipKey) (Pairing, error) {
	id := chip.ID()
	public, err := chip.hpke()
	if err != nil {
		return Pairing{}, fmt.Errorf("chip %v: %w", id, err)
	}
	var lk LongTermKey
	rand.Read(lk[:])
	sealed, err := hpke.Seal(public, hpke.HKDFSHA256(), hpke.AES128GCM(), pairingInfo(id, s.key), lk[:])
	if err != nil {
		return Pairing{}, fmt.Errorf("chip %v: %w", id, err)
	}
	blob := s.sign(forBlob, slices.Concat([]byte{formatVersion}, id[:], sealed))
	return Pairing{Sender: s.key, Blob: blob, Key: lk}, nil
}

// pairingInfo binds E_PK_B(LK_B) to B and PK_A, so that another sender cannot
// sign it as its own.
func pairingInfo(chip ChipID, sender SenderKey) []byte {
	return slices.Concat([]byte("keyladder/1 pairing\x00"), chip[:], sender[:])
}

// Sign returns a message for the sender's cards, followed by a signature of 64
// bytes. No chip takes the result for a blob.
func (s *Sender) Sign(message []byte) []byte { return s.sign(forBroadcast, message) }

// Verify checks what [Sender.Sign] returned.
func (k SenderKey) Verify(signed []byte) error {
	_, err := verify(k, forBroadcast, signed)
	return err
}
