// Package biss derives the fixed control words of BISS (EBU Tech 3292).
// BISS1 scrambles with DVB-CSA and BISS2 with DVB-CISSA.
package biss

import (
	"crypto/aes"
	"crypto/des"
	"encoding/binary"
	"errors"
	"math/bits"

	"github.com/keyladder/keyladder/internal/cipher/payload"
)

// The CA_system_ids that announce BISS in a PMT, in modes 1 and E alike.
const (
	SystemID1 = 0x2600
	SystemID2 = 0x2602
)

// SessionWordSize1 is the length of a BISS1 session word in bytes.
const SessionWordSize1 = 6

const idSize1 = 7

// ControlWord1 adds the two checksum bytes to a BISS1 session word.
// A BISS2 session word is its own control word.
func ControlWord1(sw [SessionWordSize1]byte) []byte {
	return payload.WithChecksums([]byte{sw[0], sw[1], sw[2], 0, sw[3], sw[4], sw[5], 0})
}

// SessionWord decrypts the encrypted session word of mode E with a unit's
// injected id. The lengths tell BISS1 from BISS2.
func SessionWord(encrypted, id []byte) ([]byte, error) {
	switch {
	case len(encrypted) == des.BlockSize && len(id) == idSize1:
		return sessionWord1(encrypted, id)
	case len(encrypted) == aes.BlockSize && len(id) == aes.BlockSize:
		block, err := aes.NewCipher(id)
		if err != nil {
			return nil, err
		}
		sw := make([]byte, aes.BlockSize)
		block.Decrypt(sw, encrypted)
		return sw, nil
	}
	return nil, errors.New("in mode E, BISS1 takes an encrypted session word of 16 hex digits and an id of 14, and BISS2 takes 32 of each")
}

func sessionWord1(encrypted, id []byte) ([]byte, error) {
	// The DES key is the id in groups of seven bits, each with an odd-parity bit.
	groups := binary.BigEndian.Uint64(append([]byte{0}, id...))
	key := make([]byte, des.BlockSize)
	for i := range key {
		key[i] = byte(groups>>(49-7*i)) << 1
		key[i] |= byte(^bits.OnesCount8(key[i]) & 1)
	}
	block, err := des.NewCipher(key)
	if err != nil {
		return nil, err
	}
	clear := make([]byte, des.BlockSize)
	block.Decrypt(clear, encrypted)

	// The session word is the middle six bits of each byte.
	var sw uint64
	for _, b := range clear {
		sw = sw<<6 | uint64(b>>1&0x3F)
	}
	return binary.BigEndian.AppendUint64(nil, sw)[8-SessionWordSize1:], nil
}
