// Package ecm seals and opens Entitlement Control Messages: the sections that
// carry the seeds of this crypto-period and the next to all who hold the key of
// a package. docs/format.md gives every byte.
//
// Each ECM is sealed under a random key of its own, which it carries wrapped
// under each package key. So no nonce can repeat under a key, and scramblers
// that share a head-end have no counter to agree on or to keep over a restart.
//
// The seal proves only that the maker knew a package key, which every entitled
// card does. So a head-end also signs its ECMs, with [SealSigned].
package ecm

import (
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/keyladder/keyladder/internal/format/casection"
	"github.com/keyladder/keyladder/klad"
)

// MaxPackages is the greatest number of package keys in one ECM. Each signature
// takes the room of [SignatureEntries] of them, and four fill a TS packet.
const MaxPackages = 180

const (
	tableEven, tableOdd = 0x80, 0x81

	fixedSize  = 4 + 1 + 2*len(SenderSetID{}) + 1
	entrySize  = 2 + 4 + 16
	sealedSize = 2*len(klad.Seed{}) + casection.TagSize
)

// The errors of [ECM.Open]. [Parse] returns [klad.ErrMalformed] or [klad.ErrVersion].
var (
	ErrNoKey          = errors.New("the ECM is not sealed for this package key")
	ErrAuthentication = errors.New("the section is damaged, or sealed under another key")
)

// Header is the part of an ECM that anyone can read.
type Header struct {
	// Toggle is the low bit of the table id. It must change when the ECM does.
	Toggle  bool
	Headend HeadendID
	// Period numbers the current crypto-period. Its low bit is the parity.
	Period    uint32
	Algorithm klad.Algorithm
	// SenderSets names the keys in h for the current period and for the next.
	SenderSets [2]SenderSetID
}

// Seeds holds r for the current period and for the next.
type Seeds [2]klad.Seed

// Seal returns a section that any one of keys opens. With no keys, nobody can.
// It has no signature, so a card with a strict pairing refuses it.
func Seal(h Header, seeds Seeds, keys []PackageKey) ([]byte, error) {
	return seal(h, seeds, keys, nil)
}

func seal(h Header, seeds Seeds, keys []PackageKey, signers []*klad.Sender) ([]byte, error) {
	if !h.Algorithm.Valid() {
		return nil, fmt.Errorf("ECM: unknown %v", h.Algorithm)
	}
	room := MaxPackages - len(signers)*SignatureEntries
	if len(keys) > room {
		return nil, fmt.Errorf("a service is in %d packages, and an ECM holds %d", len(keys), room)
	}
	count := len(keys) + len(signers)*SignatureEntries
	var sectionKey [16]byte
	rand.Read(sectionKey[:])

	tableID := byte(tableEven)
	if h.Toggle {
		tableID = tableOdd
	}
	b := casection.Begin(tableID, h.Headend, fixedSize+count*entrySize+sealedSize)
	b = binary.BigEndian.AppendUint32(b, h.Period)
	b = append(b, byte(h.Algorithm))
	b = append(b, h.SenderSets[0][:]...)
	b = append(b, h.SenderSets[1][:]...)
	b = append(b, byte(count))
	for _, key := range keys {
		wrapped := casection.Wrap(key.Secret, sectionKey)
		b = binary.BigEndian.AppendUint16(b, key.ID.Package)
		b = binary.BigEndian.AppendUint32(b, key.ID.Epoch)
		b = append(b, wrapped[:]...)
	}
	var nonce [casection.NonceSize]byte // zero: the key is used once
	aead, plain := casection.AEAD(sectionKey), slices.Concat(seeds[0][:], seeds[1][:])
	if len(signers) > 0 {
		// The tag covers the signatures, and they cover the encrypted seeds. Those do
		// not depend on what the tag covers, so a first pass finds them.
		b = appendSignatures(b, aead.Seal(nil, nonce[:], plain, nil)[:len(plain)], signers)
	}
	return append(b, aead.Seal(nil, nonce[:], plain, b)...), nil
}

// ECM is a parsed section. Nothing in it is authentic until it has been opened.
type ECM struct {
	Header
	// Keys names the package keys that open it.
	Keys []KeyID

	wrapped    [][16]byte
	signatures []byte // the entries that hold them
	section    []byte
}

// Parse reads one whole section. The result refers to it.
func Parse(section []byte) (*ECM, error) {
	tableID, headend, s, err := casection.Parse(section)
	if err != nil {
		return nil, fmt.Errorf("ECM: %w", err)
	}
	e := &ECM{Header: Header{Toggle: tableID == tableOdd, Headend: headend}, section: section}
	var count uint8
	ok := (tableID == tableEven || tableID == tableOdd) &&
		s.ReadUint32(&e.Period) && s.ReadUint8((*uint8)(&e.Algorithm)) && e.Algorithm.Valid() &&
		s.CopyBytes(e.SenderSets[0][:]) && s.CopyBytes(e.SenderSets[1][:]) &&
		s.ReadUint8(&count) && count <= MaxPackages && len(s) == int(count)*entrySize+sealedSize
	if ok && casection.Marked(section) {
		e.signatures, ok = findSignatures(s[:len(s)-sealedSize])
		count -= uint8(len(e.signatures) / entrySize)
	}
	if !ok {
		return nil, fmt.Errorf("ECM: %w", klad.ErrMalformed)
	}
	e.Keys, e.wrapped = make([]KeyID, count), make([][16]byte, count)
	for i := range e.Keys {
		s.ReadUint16(&e.Keys[i].Package)
		s.ReadUint32(&e.Keys[i].Epoch)
		s.CopyBytes(e.wrapped[i][:])
	}
	return e, nil
}

// Open returns the seeds, having checked every byte of the section.
func (e *ECM) Open(key PackageKey) (Seeds, error) {
	i := slices.Index(e.Keys, key.ID)
	if i < 0 || i >= len(e.wrapped) {
		return Seeds{}, ErrNoKey
	}
	var nonce [casection.NonceSize]byte
	split := len(e.section) - sealedSize
	aead := casection.AEAD(casection.Unwrap(key.Secret, e.wrapped[i]))
	plain, err := aead.Open(nil, nonce[:], e.section[split:], e.section[:split])
	if err != nil {
		return Seeds{}, ErrAuthentication
	}
	return Seeds{klad.Seed(plain), klad.Seed(plain[len(klad.Seed{}):])}, nil
}
