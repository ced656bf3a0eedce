package klad

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"slices"

	"golang.org/x/crypto/cryptobyte"
)

// Authority is the paper's trusted third party T. It sees only the public keys
// of chips, so it can be replaced while they stay. It is safe for concurrent use.
type Authority struct {
	key  AuthorityKey
	sign signFunc
}

// AuthorityKey is the paper's PK_T, an Ed25519 public key.
type AuthorityKey [32]byte

// String returns the key in hex.
func (k AuthorityKey) String() string { return hex.EncodeToString(k[:]) }

// NewAuthority returns the authority whose SK_T is secret.
func NewAuthority(secret Secret) *Authority {
	key, sign := newSignFunc(secret)
	return &Authority{key, sign}
}

// Key returns the key that head-ends must trust.
func (a *Authority) Key() AuthorityKey { return a.key }

// Certify returns the certificate S_SK_T(B, PK_B).
func (a *Authority) Certify(chip ChipKey) []byte {
	id := chip.ID()
	return a.sign(forCertificate, slices.Concat([]byte{formatVersion}, id[:], chip.Bytes()))
}

// VerifyCertificate returns the key that the authority has certified.
func (k AuthorityKey) VerifyCertificate(certificate []byte) (ChipKey, error) {
	body, err := verifyVersioned(k, forCertificate, certificate)
	if err != nil {
		return ChipKey{}, fmt.Errorf("certificate: %w", err)
	}
	if len(body) < len(ChipID{}) {
		return ChipKey{}, fmt.Errorf("certificate: %w", ErrMalformed)
	}
	chip, err := ParseChipKey(body[len(ChipID{}):])
	if err != nil {
		return ChipKey{}, err
	}
	if chip.ID() != ChipID(body) {
		return ChipKey{}, fmt.Errorf("certificate: %w: the id is not the key's", ErrMalformed)
	}
	return chip, nil
}

// RevocationList names all the chips that an authority has revoked.
type RevocationList struct {
	// Serial grows with each list, so that a head-end can refuse an older one.
	Serial uint64
	Chips  []ChipID
}

// SignRevocations returns the signed list, in which the chips are in ascending
// order and without repeats.
func (a *Authority) SignRevocations(list RevocationList) []byte {
	chips := slices.Clone(list.Chips)
	slices.SortFunc(chips, func(a, b ChipID) int { return bytes.Compare(a[:], b[:]) })
	message := binary.BigEndian.AppendUint64([]byte{formatVersion}, list.Serial)
	for _, id := range slices.Compact(chips) {
		message = append(message, id[:]...)
	}
	return a.sign(forRevocations, message)
}

// VerifyRevocations returns the list that the authority has signed.
func (k AuthorityKey) VerifyRevocations(signed []byte) (RevocationList, error) {
	body, err := verifyVersioned(k, forRevocations, signed)
	if err != nil {
		return RevocationList{}, fmt.Errorf("revocation list: %w", err)
	}
	var list RevocationList
	s := cryptobyte.String(body)
	if !s.ReadUint64(&list.Serial) || len(s)%len(ChipID{}) != 0 {
		return RevocationList{}, fmt.Errorf("revocation list: %w", ErrMalformed)
	}
	for id := range slices.Chunk(s, len(ChipID{})) {
		list.Chips = append(list.Chips, ChipID(id))
	}
	return list, nil
}
