package stream

import (
	"encoding/binary"
	"hash/maphash"

	"github.com/keyladder/keyladder/ts"
)

// IsPlain reports whether p is undamaged, starts nothing and is all payload, as
// nearly all packets are. Such a packet cannot tell the time or change a table.
func IsPlain(p ts.Packet) bool { return p[1]&0xC0 == 0 && p[3]&0x30 == 0x10 }

// PlainPayload returns the payload of a plain packet.
func PlainPayload(p ts.Packet) []byte { return p[4:ts.PacketSize] }

// HasParity reports whether a packet with such a mark may be of a period or round.
func HasParity(mark ts.Scrambling, number uint32) bool { return uint32(mark)&1 == number&1 }

var checksumSeed = maphash.MakeSeed()

// Checksum tells a duplicate's payload from any other, within one run.
func Checksum(payload []byte) uint32 { return uint32(maphash.Bytes(checksumSeed, payload)) }

// A header is the first four bytes of a packet, with the last of them on top.
type header uint32

const (
	counterShift           = 24
	counterBits     header = 0x0F << counterShift
	scramblingShift        = 30
)

func headerOf(packets []byte) header { return header(binary.LittleEndian.Uint32(packets)) }

// MarkRun sets the scrambling bits of the first packet, and of those after it whose
// headers differ only in their counters. It returns them, and the last one's counter.
func MarkRun(packets []byte, mark ts.Scrambling) (run []byte, continuity uint8) {
	first, last := headerOf(packets), header(0)
	change := (first>>scramblingShift ^ header(mark)) << scramblingShift
	size := 0
	for ; size <= len(packets)-ts.PacketSize; size += ts.PacketSize {
		p := packets[size : size+4 : size+4]
		h := headerOf(p)
		if (h^first)&^counterBits != 0 {
			break
		}
		binary.LittleEndian.PutUint32(p, uint32(h^change))
		last = h
	}
	return packets[:size], uint8(last & counterBits >> counterShift)
}

// countRun returns the size of the packets at the start whose headers differ from
// the first's only in counters that go up by one.
func countRun(packets []byte) (size int) {
	first := headerOf(packets)
	fixed := first &^ counterBits
	for counter := first; size <= len(packets)-ts.PacketSize; size += ts.PacketSize {
		if headerOf(packets[size:size+4:size+4]) != fixed|counter&counterBits {
			break
		}
		counter += 1 << counterShift
	}
	return size
}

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
