package stream

import "github.com/keyladder/keyladder/ts"

// IsPlain reports whether p is undamaged, starts nothing and is all payload, as
// nearly all packets are. Such a packet cannot tell the time or change a table.
func IsPlain(p ts.Packet) bool { return p[1]&0xC0 == 0 && p[3]&0x30 == 0x10 }

// PlainPayload returns the payload of a plain packet.
func PlainPayload(p ts.Packet) []byte { return p[4:ts.PacketSize] }
