// Package bissca is BISS-CA (EBU Tech 3292 supplement 1): a [Sender] for the
// scrambler, and a [Receiver] for the descrambler.
//
// An EMM gives each receiver two session keys under its RSA key. An ECM gives
// the even and the odd DVB-CISSA control word under one of those.
package bissca

import (
	"crypto/aes"
	"crypto/cipher"
	"encoding/binary"
	"errors"
	"fmt"

	"golang.org/x/crypto/cryptobyte"

	"github.com/keyladder/keyladder/internal/format/length"
	"github.com/keyladder/keyladder/ts"
)

// SystemID is the CA_system_id of BISS-CA.
const SystemID = 0x2610

const (
	tableECM              = 0x80
	tableEMM, lastTableID = 0x81, 0x8F
	tagSessions           = 0x80

	cipherTypeMask = 0xE0 // the only cipher of either section is type 0
	entryLoopsFlag = 0x10
	oddSessionKey  = 0x80

	sealedSize      = keyBits / 8
	entriesPerTable = 15
)

// ErrMalformed matches the error of a section that breaks the format.
var ErrMalformed = errors.New("malformed")

// A Session ties a service's ECMs to the EMMs that carry their session keys.
type Session struct {
	ID      uint16 `json:"session_id"`
	Network uint16 `json:"network_id"`
}

func (s Session) String() string { return fmt.Sprintf("session %d of network %d", s.ID, s.Network) }

// descriptor returns the private data of the session's CA_descriptors.
func (s Session) descriptor() []byte {
	return binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint16([]byte{tagSessions, 4}, s.ID), s.Network)
}

func (s Session) section(tableID, version uint8, fields []byte) []byte {
	section, err := ts.NewSection(tableID, s.ID, version%32, append(binary.BigEndian.AppendUint16(nil, s.Network), fields...))
	if err != nil {
		panic(err) // a table holds no more entries than fit
	}
	return section
}

// parseHeader returns what follows the fields that both kinds of section share.
func parseHeader(section ts.Section) (Session, cryptobyte.String, error) {
	if err := section.Check(); err != nil {
		return Session{}, nil, fmt.Errorf("%w: %w", ErrMalformed, err)
	}
	session, fields := Session{ID: section.Extension()}, cryptobyte.String(section.Body())
	if !section.Current() || !fields.ReadUint16(&session.Network) {
		return Session{}, nil, ErrMalformed
	}
	return session, fields, nil
}

func skipDescriptors(s *cryptobyte.String) (ok bool) {
	_, *s, ok = length.Cut(*s)
	return ok
}

// An ECM is what anyone can read in one.
type ECM struct {
	Session
	Version uint8
	// KeyParity tells which session key it is sealed under: 0 even, 1 odd.
	KeyParity uint8

	iv    [aes.BlockSize]byte
	words [2][aes.BlockSize]byte
}

// ParseECM reads one whole section.
func ParseECM(section []byte) (ECM, error) {
	session, s, err := parseHeader(section)
	if err != nil {
		return ECM{}, fmt.Errorf("BISS-CA ECM: %w", err)
	}
	e := ECM{Session: session, Version: ts.Section(section).Version()}
	var parity uint8
	ok := section[0] == tableECM && !s.Empty() && s[0]&cipherTypeMask == 0 && skipDescriptors(&s) &&
		s.ReadUint8(&parity) && s.CopyBytes(e.iv[:]) && s.CopyBytes(e.words[0][:]) && s.CopyBytes(e.words[1][:]) && s.Empty()
	if !ok {
		return ECM{}, fmt.Errorf("BISS-CA ECM: %w, or of an unknown cipher", ErrMalformed)
	}
	e.KeyParity = parity / oddSessionKey
	return e, nil
}

func (e *ECM) marshal() []byte {
	const noDescriptors, reserved = 0x1000, 0x7F
	fields := append(binary.BigEndian.AppendUint16(nil, noDescriptors), e.KeyParity*oddSessionKey|reserved)
	fields = append(append(append(fields, e.iv[:]...), e.words[0][:]...), e.words[1][:]...)
	return e.section(tableECM, e.Version, fields)
}

// seal encrypts the even and the odd word. Each is a CBC block of its own, under the same IV.
func (e *ECM) seal(key sessionKey, words [2][]byte) {
	for parity, word := range words {
		cipher.NewCBCEncrypter(key.cipher(), e.iv[:]).CryptBlocks(e.words[parity][:], word)
	}
}

// open cannot tell a wrong key, which gives wrong words.
func (e *ECM) open(key sessionKey) (words [2][]byte) {
	for parity := range words {
		words[parity] = make([]byte, aes.BlockSize)
		cipher.NewCBCDecrypter(key.cipher(), e.iv[:]).CryptBlocks(words[parity], e.words[parity][:])
	}
	return words
}

// An EMM is one section of a session's list of receivers.
type EMM struct {
	Session
	Version             uint8
	Table, LastTable    uint8
	Number, LastSection uint8
	Entries             []Entry
}

// An Entry is the session data for one receiver.
type Entry struct {
	Receiver EKID
	sealed   []byte
}

// ParseEMM reads one whole section. The result refers to it.
func ParseEMM(section []byte) (EMM, error) {
	session, s, err := parseHeader(section)
	if err != nil {
		return EMM{}, fmt.Errorf("BISS-CA EMM: %w", err)
	}
	m := EMM{Session: session, Version: ts.Section(section).Version(), Table: section[0]}
	m.Number, m.LastSection = ts.Section(section).Number()
	var kind uint8
	ok := s.ReadUint8(&m.LastTable) && tableEMM <= m.Table && m.Table <= m.LastTable && m.LastTable <= lastTableID &&
		m.Number <= m.LastSection && s.ReadUint8(&kind) && kind&cipherTypeMask == 0 && skipDescriptors(&s)
	for ok && !s.Empty() {
		var entry Entry
		ok = s.CopyBytes(entry.Receiver[:]) && s.ReadBytes(&entry.sealed, sealedSize) && (kind&entryLoopsFlag == 0 || skipDescriptors(&s))
		m.Entries = append(m.Entries, entry)
	}
	if !ok {
		return EMM{}, fmt.Errorf("BISS-CA EMM: %w, or of an unknown cipher", ErrMalformed)
	}
	return m, nil
}

// Displaces reports whether m takes the place of an earlier section, or shows
// that the session no longer has one there.
func (m *EMM) Displaces(table, number uint8) bool {
	if table != m.Table {
		return table > m.LastTable
	}
	return number == m.Number || number > m.LastSection
}

// marshal writes section 0 of 0, the only one that every receiver takes.
func (m *EMM) marshal() []byte {
	const reserved, noDescriptors = 0x0F, 0xF000
	fields := binary.BigEndian.AppendUint16([]byte{m.LastTable, reserved}, noDescriptors)
	for _, entry := range m.Entries {
		fields = append(append(fields, entry.Receiver[:]...), entry.sealed...)
	}
	return m.section(m.Table, m.Version, fields)
}
