package ts

import (
	"bytes"
	"slices"

	"github.com/keyladder/keyladder/internal/format/length"
)

const stuffing = 0xFF

// An Assembler joins the packets of one PID into sections. It skips duplicate,
// damaged and scrambled packets, and sections that have lost a packet. It checks
// no CRC. The zero value is ready for use.
type Assembler struct {
	partial    []byte // the section in progress
	last       []byte // the previous payload, which a duplicate repeats
	continuity uint8
}

// Push takes the next packet and calls found with each section that it
// completes. The section is valid only during the call.
func (a *Assembler) Push(p Packet, found func(Section)) {
	payload := p.Payload()
	if len(payload) == 0 || p.Damaged() || p.Scrambling() != Clear {
		return
	}
	if p.Continuity() == a.continuity && bytes.Equal(payload, a.last) {
		a.last = a.last[:0] // a packet has at most one duplicate
		return
	}
	// Some multiplexers never advance the counter, so only a step of over one is a loss.
	if step := (p.Continuity() - a.continuity) & 0x0F; step > 1 && !p.Discontinuity() {
		a.partial = a.partial[:0]
	}
	a.continuity, a.last = p.Continuity(), append(a.last[:0], payload...)

	tail, starts := payload, []byte(nil)
	if p.UnitStart() {
		pointer := min(1+int(payload[0]), len(payload))
		tail, starts = payload[1:pointer], payload[pointer:]
	}
	if len(a.partial) > 0 {
		a.extend(tail, found)
	}
	if p.UnitStart() {
		a.partial = a.partial[:0]
	}
	for len(starts) > 0 && starts[0] != stuffing {
		starts = a.extend(starts, found)
	}
}

// Reset forgets the packets so far, so that the next is not taken for a duplicate.
func (a *Assembler) Reset() { a.partial, a.last = a.partial[:0], a.last[:0] }

// Clone returns an Assembler that goes on from where a is, by itself.
func (a *Assembler) Clone() *Assembler {
	return &Assembler{bytes.Clone(a.partial), bytes.Clone(a.last), a.continuity}
}

// extend adds data to the section in progress and returns what lies past its end.
func (a *Assembler) extend(data []byte, found func(Section)) []byte {
	before := len(a.partial)
	a.partial = append(a.partial, data...)
	if len(a.partial) < shortHeaderSize {
		return nil
	}
	size := shortHeaderSize + length.Of(a.partial[1:])
	if size > MaxSectionSize {
		a.partial = a.partial[:0]
		return nil
	}
	if len(a.partial) < size {
		return nil
	}
	section := a.partial[:size:size]
	a.partial = a.partial[:0]
	found(section)
	return data[size-before:]
}

// AppendSections packs sections end to end into packets and appends those to
// dst. The continuity counters start at 0.
func AppendSections(dst []byte, pid PID, sections ...[]byte) []byte {
	size := 0
	for _, section := range sections {
		size += len(section)
	}
	dst = slices.Grow(dst, (size/(PacketSize-headerSize-1)+1)*PacketSize)
	var rest []byte // the unwritten part of a section
	for count := uint8(0); len(rest) > 0 || len(sections) > 0; count++ {
		start := len(dst)
		end := start + PacketSize
		dst = append(dst, SyncByte, byte(pid>>8)&0x1F, byte(pid), 0x10|count&0x0F)
		// Many receivers want a section's first three bytes in one packet.
		opens := len(sections) > 0 && len(dst)+1+len(rest)+shortHeaderSize <= end
		if opens {
			dst[start+1] |= 0x40
			dst = append(dst, byte(len(rest)))
		}
		for {
			n := min(len(rest), end-len(dst))
			dst, rest = append(dst, rest[:n]...), rest[n:]
			if !opens || len(sections) == 0 || len(dst)+shortHeaderSize > end {
				break
			}
			rest, sections = sections[0], sections[1:]
		}
		for len(dst) < end {
			dst = append(dst, stuffing)
		}
	}
	return dst
}
