package klad

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"fmt"
)

const redacted = "[secret]"

// Secret is what the key pair of a chip, a sender or an authority is made from.
// Whoever makes one of those stores the secret; they never give it back.
//
// Store its bytes, secret[:]. As JSON or any other text a Secret becomes
// "[secret]", with no error, and cannot be read back. So do a [Seed] and a
// [LongTermKey].
type Secret [32]byte

// NewSecret draws a random secret.
func NewSecret() Secret {
	var s Secret
	rand.Read(s[:])
	return s
}

// Format prints a placeholder, whatever the verb.
func (Secret) Format(f fmt.State, _ rune) { fmt.Fprint(f, redacted) }

// MarshalText returns a placeholder, which keeps the secret out of JSON logs.
func (Secret) MarshalText() ([]byte, error) { return []byte(redacted), nil }

// Seed is the paper's r, new for each crypto-period.
type Seed [16]byte

// NewSeed draws a random seed.
func NewSeed() Seed {
	var r Seed
	rand.Read(r[:])
	return r
}

// Format prints a placeholder, whatever the verb.
func (Seed) Format(f fmt.State, _ rune) { fmt.Fprint(f, redacted) }

// MarshalText returns a placeholder, which keeps the seed out of JSON logs.
func (Seed) MarshalText() ([]byte, error) { return []byte(redacted), nil }

// LongTermKey is the sender's and the card's copy of the paper's LK_B.
type LongTermKey [16]byte

// Format prints a placeholder, whatever the verb.
func (LongTermKey) Format(f fmt.State, _ rune) { fmt.Fprint(f, redacted) }

// MarshalText returns a placeholder, which keeps the key out of JSON logs.
func (LongTermKey) MarshalText() ([]byte, error) { return []byte(redacted), nil }

// WrappedSeed is the paper's e_LK(r). It is of use to one chip only.
type WrappedSeed [16]byte

// Wrap encrypts r for the chip that shares lk.
func (lk LongTermKey) Wrap(r Seed) WrappedSeed {
	var wrapped WrappedSeed
	lk.cipher().Encrypt(wrapped[:], r[:])
	return wrapped
}

func (lk LongTermKey) unwrap(wrapped WrappedSeed) Seed {
	var r Seed
	lk.cipher().Decrypt(r[:], wrapped[:])
	return r
}

func (lk LongTermKey) cipher() cipher.Block {
	block, _ := aes.NewCipher(lk[:]) // fails only on a wrong key length
	return block
}
