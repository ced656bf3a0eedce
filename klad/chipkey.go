package klad

import (
	"crypto/ecdh"
	"crypto/hpke"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"
)

// ChipKind is the public-key encryption scheme of a chip, which it keeps for life.
type ChipKind uint8

// The kinds of chip, with the numbers that they have in a public key.
const (
	X25519 ChipKind = 1 // short pairing messages
	Hybrid ChipKind = 2 // ML-KEM-768 with X25519, against quantum computers
)

// ParseChipKind reads x25519 or hybrid, in any letter case.
func ParseChipKind(name string) (ChipKind, error) {
	for _, kind := range []ChipKind{X25519, Hybrid} {
		if strings.EqualFold(strings.TrimSpace(name), kind.String()) {
			return kind, nil
		}
	}
	return 0, fmt.Errorf("unknown kind of chip %q: use x25519 or hybrid", name)
}

// String returns the name that [ParseChipKind] reads.
func (k ChipKind) String() string {
	switch k {
	case X25519:
		return "x25519"
	case Hybrid:
		return "hybrid"
	}
	return fmt.Sprintf("kind %d", uint8(k))
}

func (k ChipKind) kem() (hpke.KEM, error) {
	switch k {
	case X25519:
		return hpke.DHKEM(ecdh.X25519()), nil
	case Hybrid:
		return hpke.MLKEM768X25519(), nil
	}
	return nil, fmt.Errorf("%w: unknown chip %v", ErrMalformed, k)
}

// ChipID is the paper's B, a hash of the chip's public key.
type ChipID [8]byte

// ParseChipID reads 16 hex digits, in any letter case.
func ParseChipID(text string) (ChipID, error) {
	raw, err := hex.DecodeString(strings.TrimSpace(text))
	if err != nil || len(raw) != len(ChipID{}) {
		return ChipID{}, errors.New("a chip's id is 16 hex digits")
	}
	return ChipID(raw), nil
}

// String returns 16 hex digits.
func (id ChipID) String() string { return hex.EncodeToString(id[:]) }

// ChipKey is the paper's PK_B. Keys can be compared with ==.
type ChipKey struct {
	kind ChipKind
	raw  string
}

// ParseChipKey reads what [ChipKey.Bytes] wrote. It refuses a key that no
// sender could pair with.
func ParseChipKey(data []byte) (ChipKey, error) {
	if err := checkVersion(data); err != nil {
		return ChipKey{}, fmt.Errorf("chip's public key: %w", err)
	}
	if len(data) > 2 {
		key := ChipKey{ChipKind(data[1]), string(data[2:])}
		// Both kinds of key end with an X25519 point.
		if _, err := key.hpke(); err == nil && !hasLowOrder([32]byte(data[len(data)-32:])) {
			return key, nil
		}
	}
	return ChipKey{}, fmt.Errorf("chip's public key: %w", ErrMalformed)
}

// Bytes returns the key in the form in which it is stored and certified.
func (k ChipKey) Bytes() []byte { return append([]byte{formatVersion, byte(k.kind)}, k.raw...) }

// Kind returns the kind of the chip that has this key.
func (k ChipKey) Kind() ChipKind { return k.kind }

// ID returns the id of the chip that has this key.
func (k ChipKey) ID() ChipID {
	digest := sha256.Sum256(append([]byte("keyladder/1 chip id\x00"), k.Bytes()...))
	return ChipID(digest[:])
}

func (k ChipKey) hpke() (hpke.PublicKey, error) {
	kem, err := k.kind.kem()
	if err != nil {
		return nil, err
	}
	return kem.NewPublicKey([]byte(k.raw))
}

// lowOrderPoints are the X25519 public keys with which every shared secret is
// zero. Looking them up is a thousand times cheaper than trying a key.
var lowOrderPoints = []string{
	"0000000000000000000000000000000000000000000000000000000000000000",
	"0100000000000000000000000000000000000000000000000000000000000000",
	"e0eb7a7c3b41b8ae1656e3faf19fc46ada098deb9c32b1fd866205165f49b800",
	"5f9c95bca3508c24b1d0b1559c83ef5b04445cc4581c8e86d8224eddd09f1157",
	"ecffffffffffffffffffffffffffffffffffffffffffffffffffffffffffff7f",
	"edffffffffffffffffffffffffffffffffffffffffffffffffffffffffffff7f",
	"eeffffffffffffffffffffffffffffffffffffffffffffffffffffffffffff7f",
}

func hasLowOrder(point [32]byte) bool {
	point[31] &= 0x7f // X25519 ignores the top bit
	return slices.Contains(lowOrderPoints, hex.EncodeToString(point[:]))
}
