package klad

import (
	"crypto/ed25519"
	"errors"
	"testing"
)

// A second sender puts its own signature on the first one's E_PK_B(LK_B), to
// have the chip use that LK_B under a key of its choice.
func TestCiphertextIsBoundToItsSender(t *testing.T) {
	chip, _ := NewChip(X25519, NewSecret())
	first, second := NewSender(NewSecret()), NewSender(NewSecret())
	pairing, _ := first.Pair(chip.Key())
	unsigned := pairing.Blob[:len(pairing.Blob)-ed25519.SignatureSize]

	if err := chip.Pair(first.Key(), first.sign(forBlob, unsigned)); err != nil {
		t.Fatal(err)
	}
	if err := chip.Pair(second.Key(), second.sign(forBlob, unsigned)); !errors.Is(err, ErrMalformed) {
		t.Errorf("got %v", err)
	}
}

// Certify never writes another id, so only this test reaches that check.
func TestCertificateNamesItsOwnKey(t *testing.T) {
	authority := NewAuthority(NewSecret())
	chip, _ := NewChip(X25519, NewSecret())
	certificate := authority.Certify(chip.Key())
	unsigned := certificate[:len(certificate)-ed25519.SignatureSize]
	unsigned[1] ^= 1
	if _, err := authority.Key().VerifyCertificate(authority.sign(forCertificate, unsigned)); !errors.Is(err, ErrMalformed) {
		t.Errorf("got %v", err)
	}
}
