// Package emm seals and opens Entitlement Management Messages, and holds the
// card that reads them. docs/format.md gives every byte.
//
// At the head-end an [Issuer] makes cards and the EMMs for them. In the decoder
// a [Card] learns from EMMs, and turns an ECM into the messages for its chip.
//
// Package keys travel by the subset-difference method of Naor, Naor and
// Lotspiech (2001). Cards are the leaves of a tree, and leaving out x of them
// takes at most 2x-1 wrapped keys, whoever colludes.
//
// Errors wrap [klad.ErrMalformed], [klad.ErrVersion], [klad.ErrSignature],
// [ecm.ErrAuthentication] or one of this package's own.
package emm

import (
	"crypto/ed25519"
	"fmt"
	"slices"

	"golang.org/x/crypto/cryptobyte"

	"github.com/keyladder/keyladder/ecm"
	"github.com/keyladder/keyladder/internal/format/casection"
	"github.com/keyladder/keyladder/klad"
)

// Kind is the table id of an EMM.
type Kind uint8

// The kinds of EMM.
const (
	KindSenderKeys Kind = 0x82 // to all: a set of sender keys
	KindPairing    Kind = 0x83 // to one card: the outcome of Phase I
	KindPackageKey Kind = 0x84 // to the entitled cards: a package key
	KindTraceKeys  Kind = 0x85 // to all cards, during a trace: one of two keys
)

// String names the kind.
func (k Kind) String() string {
	switch k {
	case KindSenderKeys:
		return "sender-keys"
	case KindPairing:
		return "pairing"
	case KindPackageKey:
		return "package-key"
	case KindTraceKeys:
		return "trace-keys"
	}
	return fmt.Sprintf("table 0x%02X", uint8(k))
}

const (
	pairingSealedSize = len(klad.SenderKey{}) + len(klad.LongTermKey{}) + casection.TagSize
	entrySize         = 4 + 16 // a subset, and the package key wrapped for it
)

// EMM is what anyone can read in a section. Nothing in it has been authenticated.
type EMM struct {
	Kind    Kind
	Headend ecm.HeadendID

	// Senders is the set in a sender-keys EMM.
	Senders []klad.SenderKey

	// Card is the address of a pairing EMM, and Generation that of its sender key.
	Card       CardNumber
	Generation uint32
	// Strict marks a pairing that is good only for signed ECMs.
	Strict bool

	// Key names what a package-key EMM carries, and Signer is its sender.
	Key    ecm.KeyID
	Signer klad.SenderKey

	// Round is that of a trace-keys EMM, and Issued the cards that may take a key from it.
	Round  uint32
	Issued CardRange

	nonce, blob, entries []byte
}

// Parse reads one whole section. The result refers to it.
func Parse(section []byte) (EMM, error) {
	tableID, headend, body, err := casection.Parse(section)
	if err != nil {
		return EMM{}, fmt.Errorf("EMM: %w", err)
	}
	e := EMM{Kind: Kind(tableID), Headend: headend}
	ok := false
	switch e.Kind {
	case KindSenderKeys:
		ok = e.parseSenderKeys(body)
	case KindPairing:
		ok, e.Strict = e.parsePairing(body), casection.Marked(section)
	case KindPackageKey:
		ok = e.parsePackageKey(body)
	case KindTraceKeys:
		ok = e.parseTraceKeys(body)
	}
	if !ok {
		return EMM{}, fmt.Errorf("EMM: %w", klad.ErrMalformed)
	}
	return e, nil
}

func (e *EMM) parseSenderKeys(s cryptobyte.String) bool {
	var count uint8
	if !s.ReadUint8(&count) || count == 0 || count > klad.MaxSenders || len(s) != int(count)*len(klad.SenderKey{}) {
		return false
	}
	e.Senders = make([]klad.SenderKey, count)
	for i := range e.Senders {
		s.CopyBytes(e.Senders[i][:])
	}
	return slices.Equal(e.Senders, klad.SortSenders(e.Senders))
}

func (e *EMM) parsePairing(s cryptobyte.String) bool {
	return s.ReadUint32((*uint32)(&e.Card)) && e.Card.valid() && s.ReadUint32(&e.Generation) &&
		s.ReadUint16LengthPrefixed((*cryptobyte.String)(&e.blob)) &&
		s.ReadBytes(&e.nonce, casection.NonceSize) && len(s) == pairingSealedSize
}

func (e *EMM) parsePackageKey(s cryptobyte.String) bool {
	return s.ReadUint16(&e.Key.Package) && s.ReadUint32(&e.Key.Epoch) && s.CopyBytes(e.Signer[:]) &&
		e.readEntries(&s) && len(s) == ed25519.SignatureSize
}

func (e *EMM) readEntries(s *cryptobyte.String) bool {
	var count uint8
	ok := s.ReadUint8(&count) && count > 0 && s.ReadBytes(&e.entries, int(count)*entrySize)
	for i := 0; ok && i < len(e.entries); i += entrySize {
		ok = subsetAt(e.entries[i:]).valid()
	}
	return ok
}

// MarshalSenderKeys returns the EMM that tells cards which keys an ECM means by
// [ecm.SenderSetIDOf](senders).
func MarshalSenderKeys(headend ecm.HeadendID, senders []klad.SenderKey) ([]byte, error) {
	senders = klad.SortSenders(senders)
	if len(senders) == 0 || len(senders) > klad.MaxSenders {
		return nil, fmt.Errorf("%d sender keys, and a chip takes from 1 to %d", len(senders), klad.MaxSenders)
	}
	b := casection.Begin(byte(KindSenderKeys), headend, 1+len(senders)*len(klad.SenderKey{}))
	b = append(b, byte(len(senders)))
	for _, key := range senders {
		b = append(b, key[:]...)
	}
	return b, nil
}
