package simulcrypt

import (
	"bytes"
	"encoding/binary"
	"slices"

	"github.com/keyladder/keyladder/ts"
)

// isPackets reports whether a datagram is whole transport packets. No CA table
// has the sync byte for its id, so this tells the two forms apart even when a
// peer's section_TSpkt_flag is wrong.
func isPackets(datagram []byte) bool {
	for packet := range slices.Chunk(datagram, ts.PacketSize) {
		if len(packet) != ts.PacketSize || packet[0] != ts.SyncByte {
			return false
		}
	}
	return true
}

// splitSections cuts a datagram into the whole sections that it holds, which may
// be followed by stuffing.
func splitSections(datagram []byte) (sections [][]byte, ok bool) {
	const headerSize, stuffing = 3, 0xFF
	for len(datagram) > 0 && datagram[0] != stuffing {
		if len(datagram) < headerSize || datagram[0] == ts.SyncByte {
			return nil, false
		}
		size := headerSize + int(binary.BigEndian.Uint16(datagram[1:])&0x0FFF)
		if size > len(datagram) || size > ts.MaxSectionSize {
			return nil, false
		}
		sections, datagram = append(sections, bytes.Clone(datagram[:size])), datagram[size:]
	}
	return sections, bytes.Count(datagram, []byte{stuffing}) == len(datagram)
}

// A sectionReader finds the sections in one stream's datagrams, of either form.
// In packets, a section may run on from one datagram into the next.
type sectionReader struct {
	assembler  ts.Assembler
	continuity uint8
}

func (r *sectionReader) read(datagram []byte) (sections [][]byte, ok bool) {
	if !isPackets(datagram) {
		return splitSections(datagram)
	}
	for packet := range slices.Chunk(datagram, ts.PacketSize) {
		// Counting is the MUX's job, so the sender's counters mean nothing.
		r.continuity++
		ts.Packet(packet).SetContinuity(r.continuity)
		r.assembler.Push(packet, func(s ts.Section) { sections = append(sections, bytes.Clone(s)) })
	}
	return sections, true
}
