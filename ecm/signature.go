package ecm

import (
	"crypto/ed25519"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/keyladder/keyladder/internal/format/casection"
	"github.com/keyladder/keyladder/klad"
)

// SignatureEntries is the number of an ECM's entries that one signature fills.
// A receiver that knows nothing of signatures takes them for keys that it lacks.
const SignatureEntries = 3

const (
	// signaturePackage opens a signature, where an entry has its package's number.
	signaturePackage = 0
	signatureSize    = SignatureEntries * entrySize
)

// ErrUnsigned is what [ECM.Verify] says of an ECM with no signature. It also
// matches [klad.ErrSignature].
var ErrUnsigned error = unsignedError{}

type unsignedError struct{}

func (unsignedError) Error() string        { return "the ECM is not signed" }
func (unsignedError) Is(target error) bool { return target == klad.ErrSignature }

// SealSigned is [Seal] with a signature from each of signers. Those are all the
// head-end's own senders that either set names, since during a re-key a card may
// be paired with any one of them. No key may be of package 0.
func SealSigned(h Header, seeds Seeds, keys []PackageKey, signers ...*klad.Sender) ([]byte, error) {
	if len(signers) == 0 || len(signers) > klad.MaxSenders {
		return nil, fmt.Errorf("%d senders are to sign an ECM, and it takes from 1 to %d", len(signers), klad.MaxSenders)
	}
	if slices.ContainsFunc(keys, func(key PackageKey) bool { return key.ID.Package == signaturePackage }) {
		return nil, errors.New("a signed ECM cannot hold a key of package 0")
	}
	return seal(h, seeds, keys, signers)
}

// appendSignatures continues a section that ends with its last key.
func appendSignatures(section, encryptedSeeds []byte, signers []*klad.Sender) []byte {
	casection.Mark(section)
	message := slices.Concat(section, encryptedSeeds)
	for _, signer := range signers {
		section = binary.BigEndian.AppendUint16(section, signaturePackage)
		section = append(section, signer.Sign(message)[len(message):]...)
	}
	return section
}

// findSignatures returns the end of a signed ECM's entries, from the first signature on.
func findSignatures(entries []byte) (signatures []byte, ok bool) {
	opensSignature := func(b []byte) bool { return binary.BigEndian.Uint16(b) == signaturePackage }
	for len(entries) > 0 && !opensSignature(entries) {
		entries = entries[entrySize:]
	}
	for signature := range slices.Chunk(entries, signatureSize) {
		if len(signature) != signatureSize || !opensSignature(signature) {
			return nil, false
		}
	}
	count := len(entries) / signatureSize
	return entries, count >= 1 && count <= klad.MaxSenders
}

// Signatures returns the number of signatures in the ECM, valid or not.
func (e *ECM) Signatures() int { return len(e.signatures) / signatureSize }

// Verify checks that a sender has signed the header, the wrapped keys and the
// encrypted seeds. It needs no secret. Its error matches [klad.ErrSignature].
func (e *ECM) Verify(sender klad.SenderKey) error {
	if len(e.signatures) == 0 {
		return ErrUnsigned
	}
	sealedAt := len(e.section) - sealedSize
	head, encryptedSeeds := e.section[:sealedAt-len(e.signatures)], e.section[sealedAt:len(e.section)-casection.TagSize]
	for signature := range slices.Chunk(e.signatures, signatureSize) {
		if sender.Verify(slices.Concat(head, encryptedSeeds, signature[signatureSize-ed25519.SignatureSize:])) == nil {
			return nil
		}
	}
	return klad.ErrSignature
}
