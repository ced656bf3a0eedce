// Package ts reads and edits MPEG transport streams (ISO/IEC 13818-1) in place.
//
// A [Reader] finds the packets in a byte stream, an [Assembler] joins them into
// sections, and a [Clock] tells the stream's own time. Packets, sections and
// descriptors are views on bytes, so whatever is not edited stays as it came.
package ts

import "fmt"

const (
	// PacketSize is the length of a packet in bytes.
	PacketSize = 188
	// SyncByte starts every packet.
	SyncByte = 0x47

	headerSize = 4
)

// A PID is a 13-bit packet identifier.
type PID uint16

// PIDs with a fixed use.
const (
	PATPID  PID = 0x0000
	CATPID  PID = 0x0001
	SDTPID  PID = 0x0011
	EITPID  PID = 0x0012
	NullPID PID = 0x1FFF
)

// String returns the PID in hexadecimal, as in 0x0078.
func (p PID) String() string { return fmt.Sprintf("0x%04X", uint16(p)) }

// Scrambling is the value of transport_scrambling_control.
type Scrambling uint8

// The value 1 is reserved.
const (
	Clear   Scrambling = 0
	EvenKey Scrambling = 2
	OddKey  Scrambling = 3
)

// A Packet is a view on [PacketSize] bytes. Its methods accept any contents.
type Packet []byte

// PID returns the packet's identifier.
func (p Packet) PID() PID { return PID(p[1]&0x1F)<<8 | PID(p[2]) }

// SetPID changes the packet's identifier.
func (p Packet) SetPID(pid PID) {
	p[1] = p[1]&0xE0 | byte(pid>>8)&0x1F
	p[2] = byte(pid)
}

// Damaged reports the transport_error_indicator.
func (p Packet) Damaged() bool { return p[1]&0x80 != 0 }

// UnitStart reports whether a PES packet or a section starts in the payload.
func (p Packet) UnitStart() bool { return p[1]&0x40 != 0 }

// Scrambling tells which key, if any, the payload is scrambled with.
func (p Packet) Scrambling() Scrambling { return Scrambling(p[3] >> 6) }

// SetScrambling marks the packet; it does not touch the payload.
func (p Packet) SetScrambling(s Scrambling) { p[3] = p[3]&0x3F | byte(s)<<6 }

// Continuity returns the continuity counter.
func (p Packet) Continuity() uint8 { return p[3] & 0x0F }

// SetContinuity sets the continuity counter to count modulo 16.
func (p Packet) SetContinuity(count uint8) { p[3] = p[3]&0xF0 | count&0x0F }

// HasPayload reports whether the header announces a payload, which is when the
// continuity counter advances.
func (p Packet) HasPayload() bool { return p[3]&0x10 != 0 }

// Payload returns what follows the header and the adaptation field. It is
// empty if there is none, or if the adaptation field overruns the packet.
func (p Packet) Payload() []byte {
	switch p[3] & 0x30 {
	case 0x10:
		return p[headerSize:PacketSize]
	case 0x30:
		return p[min(headerSize+1+int(p[4]), PacketSize):PacketSize]
	}
	return nil
}

// AdaptationField returns the adaptation field from its flags on, or nothing if
// it is absent or overruns the packet.
func (p Packet) AdaptationField() []byte {
	end := headerSize + 1 + int(p[4])
	if p[3]&0x20 == 0 || end > PacketSize {
		return nil
	}
	return p[headerSize+1 : end]
}

// Discontinuity reports the discontinuity_indicator.
func (p Packet) Discontinuity() bool {
	field := p.AdaptationField()
	return len(field) > 0 && field[0]&0x80 != 0
}

// PCR returns the program clock reference in ticks of [PCRRate], if there is one.
func (p Packet) PCR() (ticks uint64, ok bool) {
	f := p.AdaptationField()
	if len(f) < 7 || f[0]&0x10 == 0 {
		return 0, false
	}
	base := uint64(f[1])<<25 | uint64(f[2])<<17 | uint64(f[3])<<9 | uint64(f[4])<<1 | uint64(f[5])>>7
	return base*300 + (uint64(f[5]&1)<<8 | uint64(f[6])), true
}

// StreamID returns the stream_id of the PES packet that starts in the clear here.
func (p Packet) StreamID() (id uint8, ok bool) {
	b := p.Payload()
	if !p.UnitStart() || p.Scrambling() != Clear || len(b) < 4 || b[0] != 0 || b[1] != 0 || b[2] != 1 {
		return 0, false
	}
	return b[3], true
}

// decodingTime returns a PES header's DTS, or else its PTS, in PCR ticks.
func (p Packet) decodingTime() (ticks uint64, ok bool) {
	b := p.Payload()
	if _, ok := p.StreamID(); !ok || len(b) < 14 || b[6]&0xC0 != 0x80 || b[7]&0x80 == 0 {
		return 0, false
	}
	t := b[9:]
	if b[7]&0x40 != 0 && len(b) >= 19 {
		t = b[14:]
	}
	stamp := uint64(t[0]>>1&7)<<30 | uint64(t[1])<<22 | uint64(t[2]>>1)<<15 | uint64(t[3])<<7 | uint64(t[4]>>1)
	return stamp * 300, true
}
