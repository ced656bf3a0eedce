// Package rtp carries a transport stream in RTP (RFC 3550 and RFC 2250).
package rtp

import (
	"encoding/binary"
	"math/rand/v2"
	"time"

	"github.com/keyladder/keyladder/ts"
)

const (
	// HeaderSize is the length of a header without CSRCs or an extension.
	HeaderSize = 12
	// PayloadTypeMP2T is the payload type of a transport stream.
	PayloadTypeMP2T = 33

	version2  = 0x80
	clockRate = 90_000
)

// A Packet is a parsed datagram.
type Packet struct {
	PayloadType byte
	Sequence    uint16
	Timestamp   uint32
	Source      uint32
	Payload     []byte
}

// HasHeader reports whether a datagram starts as RTP does.
func HasHeader(datagram []byte) bool {
	return len(datagram) >= HeaderSize && datagram[0]&0xC0 == version2
}

// Parse skips the CSRCs, extension and padding of RFC 3550, section 5.
func Parse(datagram []byte) (Packet, bool) {
	if !HasHeader(datagram) {
		return Packet{}, false
	}
	start, end := HeaderSize+4*int(datagram[0]&0x0F), len(datagram)
	if hasExtension := datagram[0]&0x10 != 0; hasExtension {
		if start+4 > end {
			return Packet{}, false
		}
		start += 4 + 4*int(binary.BigEndian.Uint16(datagram[start+2:]))
	}
	if hasPadding := datagram[0]&0x20 != 0; hasPadding {
		end -= int(datagram[end-1])
	}
	if start > end {
		return Packet{}, false
	}
	return Packet{
		PayloadType: datagram[1] & 0x7F,
		Sequence:    binary.BigEndian.Uint16(datagram[2:]),
		Timestamp:   binary.BigEndian.Uint32(datagram[4:]),
		Source:      binary.BigEndian.Uint32(datagram[8:]),
		Payload:     datagram[start:end],
	}, true
}

// AppendTo appends the packet as a datagram.
func (p Packet) AppendTo(datagram []byte) []byte {
	datagram = append(datagram, version2, p.PayloadType)
	datagram = binary.BigEndian.AppendUint16(datagram, p.Sequence)
	datagram = binary.BigEndian.AppendUint32(datagram, p.Timestamp)
	datagram = binary.BigEndian.AppendUint32(datagram, p.Source)
	return append(datagram, p.Payload...)
}

// isRTCP reports whether the packet is a report that shares the port (RFC 5761).
func (p Packet) isRTCP() bool { return p.PayloadType >= 64 && p.PayloadType <= 95 }

// IsWholePackets reports whether data looks like transport packets, none of them cut.
func IsWholePackets(data []byte) bool {
	return len(data) > 0 && data[0] == ts.SyncByte && (len(data)%ts.PacketSize == 0 || len(data)%204 == 0)
}

// A Wrapper numbers the datagrams of one stream.
type Wrapper struct {
	Source uint32 // random at first

	start     time.Time
	sequence  uint16
	timeBase  uint32
	buffer    []byte
	datagrams [][]byte
}

// NewWrapper returns a Wrapper whose numbers start at random.
func NewWrapper() *Wrapper {
	return &Wrapper{Source: rand.Uint32(), start: time.Now(), sequence: uint16(rand.Uint32()), timeBase: rand.Uint32()}
}

// Wrap returns a datagram for each payload. They are valid until the next call.
func (w *Wrapper) Wrap(payloads [][]byte) [][]byte {
	timestamp := w.timeBase + uint32(time.Since(w.start).Microseconds()*(clockRate/10_000)/100)
	w.buffer, w.datagrams = w.buffer[:0], w.datagrams[:0]
	for _, payload := range payloads {
		start := len(w.buffer)
		w.buffer = Packet{PayloadTypeMP2T, w.sequence, timestamp, w.Source, payload}.AppendTo(w.buffer)
		w.datagrams = append(w.datagrams, w.buffer[start:])
		w.sequence++
	}
	return w.datagrams
}
