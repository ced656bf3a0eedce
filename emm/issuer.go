package emm

import (
	"crypto/ed25519"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/keyladder/keyladder/ecm"
	"github.com/keyladder/keyladder/internal/format/casection"
	"github.com/keyladder/keyladder/klad"
)

// entriesPerSection keeps a package-key EMM under 1024 bytes: the signature
// costs little, and so does a lost packet.
const entriesPerSection = 45

// Issuer is the head-end's side of its cards. Every card's key and labels come
// from one secret, so a head-end stores nothing secret for each card, and a new
// secret makes every old card worthless. It is safe for concurrent use.
type Issuer struct {
	systemID uint16
	headend  ecm.HeadendID
	// derive holds the secret where fmt cannot print it.
	derive func(purpose string, number uint32) [16]byte
}

// NewIssuer returns the issuer of a head-end with this CA_system_id.
func NewIssuer(systemID uint16, headend ecm.HeadendID, secret klad.Secret) *Issuer {
	return &Issuer{systemID, headend, func(purpose string, number uint32) [16]byte {
		mac := hmac.New(sha256.New, secret[:])
		mac.Write(binary.BigEndian.AppendUint32([]byte(purpose), number))
		return [16]byte(mac.Sum(nil))
	}}
}

func (i *Issuer) cardKey(n CardNumber) [16]byte {
	return i.derive("keyladder/1 card key\x00", uint32(n))
}
func (i *Issuer) topLabel(top node) label { return i.derive("keyladder/1 label\x00", uint32(top)) }

func checkNumber(n CardNumber) error {
	if !n.valid() {
		return fmt.Errorf("card number %d is not from 1 to %d", n, MaxCard)
	}
	return nil
}

// Issue makes the card with a number, for a chip. It opens no EMM that was
// sealed for a set without that number, before or after.
func (i *Issuer) Issue(n CardNumber, chip klad.ChipID) (*Card, error) {
	if err := checkNumber(n); err != nil {
		return nil, err
	}
	state := &cardState{key: i.cardKey(n)}
	leaf := n.leaf()
	for topDepth := range height {
		onPath := i.topLabel(leaf.ancestor(topDepth))
		for depth := topDepth + 1; depth <= height; depth++ {
			branch := byte(leaf.ancestor(depth) & 1)
			*state.labels.at(topDepth, depth) = onPath.step(branch ^ 1)
			onPath = onPath.step(branch)
		}
	}
	return newCard(CardInfo{SystemID: i.systemID, Headend: i.headend, Number: n, Chip: chip}, state), nil
}

// SealStrictPairing returns the EMM that gives a card its chip's pairing, for use
// only with ECMs from [ecm.SealSigned]. generation counts the head-end's sender
// keys: a card prefers the highest.
func (i *Issuer) SealStrictPairing(n CardNumber, generation uint32, p klad.Pairing) ([]byte, error) {
	return i.sealPairing(n, generation, p, true)
}

// SealPairing is [Issuer.SealStrictPairing] for a head-end that does not sign its
// ECMs. The card then takes seeds from anybody who knows a package key that it holds.
func (i *Issuer) SealPairing(n CardNumber, generation uint32, p klad.Pairing) ([]byte, error) {
	return i.sealPairing(n, generation, p, false)
}

func (i *Issuer) sealPairing(n CardNumber, generation uint32, p klad.Pairing, strict bool) ([]byte, error) {
	if err := checkNumber(n); err != nil {
		return nil, err
	}
	size := 4 + 4 + 2 + len(p.Blob) + casection.NonceSize + pairingSealedSize
	if casection.HeaderSize+size > casection.MaxSize {
		return nil, fmt.Errorf("a blob of %d bytes does not fit a section", len(p.Blob))
	}
	var nonce [casection.NonceSize]byte
	rand.Read(nonce[:])
	b := casection.Begin(byte(KindPairing), i.headend, size)
	if strict {
		casection.Mark(b)
	}
	b = binary.BigEndian.AppendUint32(b, uint32(n))
	b = binary.BigEndian.AppendUint32(b, generation)
	b = binary.BigEndian.AppendUint16(b, uint16(len(p.Blob)))
	b = append(b, p.Blob...)
	b = append(b, nonce[:]...)
	return append(b, casection.AEAD(i.cardKey(n)).Seal(nil, nonce[:], slices.Concat(p.Sender[:], p.Key[:]), b)...), nil
}

// SealPackageKey returns the EMMs that give a key to exactly the cards in a set:
// none for an empty set. A card needs just one of them, and takes it only from a
// sender that it is paired with.
//
// To entitle more cards, seal the same key for those. To shut a card out, draw a
// key with a higher epoch and seal it for the rest.
func (i *Issuer) SealPackageKey(sender *klad.Sender, key ecm.PackageKey, cards *CardSet) [][]byte {
	signer := sender.Key()
	var sections [][]byte
	for subsets := range slices.Chunk(cards.cover(), entriesPerSection) {
		b := casection.Begin(byte(KindPackageKey), i.headend, 2+4+len(signer)+1+len(subsets)*entrySize+ed25519.SignatureSize)
		b = binary.BigEndian.AppendUint16(b, key.ID.Package)
		b = binary.BigEndian.AppendUint32(b, key.ID.Epoch)
		b = append(b, signer[:]...)
		b = append(b, byte(len(subsets)))
		for _, s := range subsets {
			b = i.appendEntry(b, s, key.Secret)
		}
		sections = append(sections, sender.Sign(b))
	}
	return sections
}

func (i *Issuer) appendEntry(b []byte, s subset, secret ecm.PackageSecret) []byte {
	wrapped := casection.Wrap(i.topLabel(s.top()).keyBelow(s.topDepth(), s.hole()), secret)
	return append(binary.BigEndian.AppendUint32(b, uint32(s)), wrapped[:]...)
}
