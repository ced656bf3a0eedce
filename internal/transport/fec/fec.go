// Package fec is the forward error correction of SMPTE ST 2022-1.
//
// The datagrams of an RTP stream fill a matrix row by row. The XOR of each column
// and of each row is sent beside them, and rebuilds any one that is lost.
package fec

import (
	"crypto/subtle"
	"encoding/binary"
	"errors"
	"strconv"
	"strings"

	"github.com/keyladder/keyladder/internal/transport/rtp"
)

// The parities go to these ports above the stream's own.
const (
	ColumnPort = 2
	RowPort    = 4
)

const (
	headerSize  = 16
	payloadType = 96
	extended    = 0x80 // the E bit, above the XOR of the payload types
	rowBit      = 0x40 // the D bit, beside the type and index, which are zero for XOR

	minSide, maxSide, maxCells = 4, 20, 100
)

// A Matrix has L columns and D rows.
type Matrix struct{ Columns, Rows int }

// ParseMatrix reads ffmpeg's spelling, prompeg=l=5:d=4. What is left out is 5.
func ParseMatrix(text string) (Matrix, error) {
	malformed := errors.New("a matrix such as prompeg=l=5:d=4, with l from 1 to 20, d from 4 to 20, and at most 100 cells")
	m := Matrix{5, 5}
	text = strings.TrimPrefix(strings.TrimPrefix(strings.ToLower(text), "prompeg"), "=")
	for setting := range strings.FieldsFuncSeq(text, func(r rune) bool { return r == ':' }) {
		name, value, _ := strings.Cut(setting, "=")
		n, err := strconv.Atoi(value)
		switch {
		case err != nil || n > maxSide:
			return Matrix{}, malformed
		case name == "l" && n >= 1:
			m.Columns = n
		case name == "d" && n >= minSide:
			m.Rows = n
		default:
			return Matrix{}, malformed
		}
	}
	if m.cells() > maxCells {
		return Matrix{}, malformed
	}
	return m, nil
}

func (m Matrix) cells() int { return m.Columns * m.Rows }

// The standard protects no rows that are shorter than four.
func (m Matrix) hasRows() bool { return m.Columns >= minSide }

// A parity is the XOR of a set of packets.
type parity struct {
	base        uint16 // the sequence number of the first
	step, count int
	isRow       bool
	length      uint16
	payloadType byte
	timestamp   uint32
	payload     []byte
}

func (p *parity) add(packet rtp.Packet) {
	p.length ^= uint16(len(packet.Payload))
	p.payloadType ^= packet.PayloadType
	p.timestamp ^= packet.Timestamp
	n := subtle.XORBytes(p.payload, p.payload, packet.Payload)
	p.payload = append(p.payload, packet.Payload[n:]...)
}

func (p *parity) appendTo(datagram []byte) []byte {
	direction := byte(0)
	if p.isRow {
		direction = rowBit
	}
	datagram = binary.BigEndian.AppendUint16(datagram, p.base)
	datagram = binary.BigEndian.AppendUint16(datagram, p.length)
	datagram = append(datagram, extended|p.payloadType, 0, 0, 0)
	datagram = binary.BigEndian.AppendUint32(datagram, p.timestamp)
	datagram = append(datagram, direction, byte(p.step), byte(p.count), 0)
	return append(datagram, p.payload...)
}

// parseParity does not use rtp.Parse, since the bits for padding and an extension
// are the XOR of the stream's. The payload is part of datagram.
func parseParity(datagram []byte) (parity, bool) {
	if !rtp.HasHeader(datagram) || len(datagram) <= rtp.HeaderSize+headerSize {
		return parity{}, false
	}
	header := datagram[rtp.HeaderSize:]
	p := parity{
		base: binary.BigEndian.Uint16(header), length: binary.BigEndian.Uint16(header[2:]),
		payloadType: header[4] &^ extended, timestamp: binary.BigEndian.Uint32(header[8:]),
		isRow: header[12] == rowBit, step: int(header[13]), count: int(header[14]), payload: header[headerSize:],
	}
	hasMask := header[5]|header[6]|header[7] != 0
	isXOR := header[4]&extended != 0 && header[12]&^rowBit == 0 && !hasMask
	span := p.step * p.count
	return p, isXOR && span > 0 && span <= maxSide*maxSide
}
