package stream

import "github.com/keyladder/keyladder/ts"

// IsPlain reports whether p is undamaged, starts nothing and is all payload, as
// nearly all packets are. Such a packet cannot tell the time or change a table.
func IsPlain(p ts.Packet) bool { return p[1]&0xC0 == 0 && p[3]&0x30 == 0x10 }

// PlainPayload returns the payload of a plain packet.
func PlainPayload(p ts.Packet) []byte { return p[4:ts.PacketSize] }

// HasPESHeader reports whether b starts with the whole header that video and audio
// have. Other data shows a mere start code now and then, but hardly this.
func HasPESHeader(b []byte) bool {
	if len(b) < 14 || string(b[:3]) != "\x00\x00\x01" || b[6]&0xC0 != 0x80 {
		return false
	}
	if hasPTS := b[7]&0x80 != 0; hasPTS {
		return b[9]&0xE1 == 0x21 && b[11]&b[13]&1 == 1
	}
	return b[7] == 0
}
