package simulcrypt

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/keyladder/keyladder/internal/ca/simulcrypt/wire"
	"github.com/keyladder/keyladder/internal/format/length"
	"github.com/keyladder/keyladder/ts"
)

const (
	sectionHeaderSize = length.SectionHeader
	stuffing          = 0xFF
	// maxECMPackets holds two sections of the greatest size. An ECM is repeated
	// many times a second, so a longer one would crowd the stream.
	maxECMPackets = 48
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
	for len(datagram) > 0 && datagram[0] != stuffing {
		section, rest, whole := length.CutSection(datagram)
		if !whole || len(section) > ts.MaxSectionSize || section[0] == ts.SyncByte {
			return nil, false
		}
		sections, datagram = append(sections, bytes.Clone(section)), rest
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

func ecmPackets(response wire.Message) ([]byte, error) {
	fields := response.Fields()
	packets := fields.Bytes(wire.ECMDatagram)
	if fields.Err() != nil {
		return nil, errors.New("the answer holds no ECM_datagram")
	}
	if !isPackets(packets) {
		sections, ok := splitSections(packets)
		if !ok {
			return nil, errors.New("the ECM_datagram is neither whole sections nor whole packets")
		}
		packets = ts.AppendSections(nil, ts.NullPID, sections...)
	}
	if len(packets) > maxECMPackets*ts.PacketSize {
		return nil, fmt.Errorf("the ECM is longer than the limit of %d packets", maxECMPackets)
	}
	return packets, nil
}
