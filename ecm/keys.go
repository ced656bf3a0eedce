package ecm

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"fmt"

	"github.com/keyladder/keyladder/klad"
)

// HeadendID tells the sections of one head-end from those of others, which may
// have the same CA_system_id.
type HeadendID [8]byte

// NewHeadendID draws a random id.
func NewHeadendID() HeadendID {
	var id HeadendID
	rand.Read(id[:])
	return id
}

// String returns 16 hex digits.
func (id HeadendID) String() string { return hex.EncodeToString(id[:]) }

// SenderSetID names the set of sender keys that go into h. It is their hash,
// so the EMM that lists them needs no signature.
type SenderSetID [8]byte

// SenderSetIDOf names a set. The order of the keys and repeats make no difference.
func SenderSetIDOf(senders []klad.SenderKey) SenderSetID {
	h := sha256.New()
	h.Write([]byte("keyladder/1 sender set\x00"))
	for _, key := range klad.SortSenders(senders) {
		h.Write(key[:])
	}
	return SenderSetID(h.Sum(nil))
}

// String returns 16 hex digits.
func (s SenderSetID) String() string { return hex.EncodeToString(s[:]) }

// KeyID names a package key.
type KeyID struct {
	Package uint16
	// Epoch grows with each new key of the package.
	Epoch uint32
}

// String returns the id in words.
func (id KeyID) String() string { return fmt.Sprintf("package %d, epoch %d", id.Package, id.Epoch) }

// PackageKey opens the ECMs of the services in one package.
type PackageKey struct {
	ID     KeyID
	Secret PackageSecret
}

// NewPackageKey draws a random key.
func NewPackageKey(id KeyID) PackageKey {
	key := PackageKey{ID: id}
	rand.Read(key.Secret[:])
	return key
}

// PackageSecret is the secret part of a package key.
type PackageSecret [16]byte

const redacted = "[secret]"

// Format prints a placeholder, whatever the verb.
func (PackageSecret) Format(f fmt.State, _ rune) { fmt.Fprint(f, redacted) }

// MarshalText returns a placeholder, which keeps the key out of JSON logs.
func (PackageSecret) MarshalText() ([]byte, error) { return []byte(redacted), nil }
