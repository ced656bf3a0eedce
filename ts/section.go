package ts

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/keyladder/keyladder/internal/format/length"
)

// MaxSectionSize is the greatest length of a private section. PAT, CAT and PMT
// sections end at 1024 bytes.
const MaxSectionSize = 4096

const (
	maxTableSize    = 1024
	shortHeaderSize = length.SectionHeader
	longHeaderSize  = 8
	crcSize         = 4
)

// ErrTooLong reports that a section would outgrow the limit for its table.
var ErrTooLong = errors.New("section would be too long")

// A Section is a view on one whole section, from its table_id on. The methods
// for fields of the long form need a section that [Section.Check] accepts.
type Section []byte

// NewSection builds section 0 of 0 in the long form, around body.
func NewSection(tableID uint8, extension uint16, version uint8, body []byte) (Section, error) {
	s := Section{tableID, 0xB0, 0, byte(extension >> 8), byte(extension), 0xC1 | version<<1, 0, 0}
	return append(s, body...).finish()
}

// finish completes a section that lacks only its length and CRC.
func (s Section) finish() (Section, error) {
	limit := MaxSectionSize
	if s.TableID() <= TablePMT {
		limit = maxTableSize
	}
	if len(s)+crcSize > limit {
		return nil, fmt.Errorf("%w: %d bytes, and the limit is %d", ErrTooLong, len(s)+crcSize, limit)
	}
	length.Set(s[1:], len(s)+crcSize-shortHeaderSize)
	return binary.BigEndian.AppendUint32(s, CRC(s)), nil
}

// Check verifies that s has the long form, its stated length and a correct CRC.
func (s Section) Check() error {
	switch {
	case len(s) < longHeaderSize+crcSize || len(s) != shortHeaderSize+length.Of(s[1:]):
		return errors.New("section has the wrong length")
	case s[1]&0x80 == 0:
		return errors.New("section lacks the long form")
	case CRC(s) != 0:
		return errors.New("section fails its CRC")
	}
	return nil
}

// TableID returns the table_id.
func (s Section) TableID() uint8 { return s[0] }

// Extension returns the table_id_extension, such as a PMT's service id.
func (s Section) Extension() uint16 { return binary.BigEndian.Uint16(s[3:]) }

// Version returns the version_number.
func (s Section) Version() uint8 { return s[5] >> 1 & 0x1F }

// SetVersion sets the version_number, modulo 32, and renews the CRC.
func (s Section) SetVersion(version uint8) {
	s[5] = s[5]&0xC1 | version&0x1F<<1
	end := len(s) - crcSize
	binary.BigEndian.PutUint32(s[end:], CRC(s[:end]))
}

// Current reports whether the section applies now, as opposed to next.
func (s Section) Current() bool { return s[5]&1 != 0 }

// Number returns the section_number and the last_section_number.
func (s Section) Number() (number, last uint8) { return s[6], s[7] }

// Body returns what lies between the header and the CRC.
func (s Section) Body() []byte { return s[longHeaderSize : len(s)-crcSize] }

// CRC returns the CRC_32 of sections. It is not the reflected one of hash/crc32.
func CRC(data []byte) uint32 {
	crc := ^uint32(0)
	for _, b := range data {
		crc = crc<<8 ^ crcTable[byte(crc>>24)^b]
	}
	return crc
}

var crcTable = func() (table [256]uint32) {
	const polynomial = 0x04C11DB7
	for i := range table {
		crc := uint32(i) << 24
		for range 8 {
			crc = crc<<1 ^ crc>>31*polynomial
		}
		table[i] = crc
	}
	return table
}()
