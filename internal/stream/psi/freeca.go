package psi

import (
	"bytes"
	"encoding/binary"

	"github.com/keyladder/keyladder/internal/format/length"
	"github.com/keyladder/keyladder/ts"
)

const freeCABit = 0x10

// A FreeCAPatcher sets free_CA_mode in the SDT or the EIT of this stream. It
// changes each packet as it passes, so that none waits or moves. The CRC changes
// by the difference alone, so a section that came broken stays broken.
type FreeCAPatcher struct {
	// Scrambled tells a service's free_CA_mode, and whether it is ours to set.
	Scrambled func(service uint16) (scrambled, ours bool)

	subtables         map[[3]byte]*subtable // by table id and extension
	current           *subtable
	original, patched []byte // the section so far
	entry             int    // where its next service or event starts
	changed           bool
	continuity        uint8
	lastIn, lastOut   []byte // the previous payload, for its duplicate
}

// maxSubtables is room for the whole EIT schedules of a thousand services.
const maxSubtables = 17 << 10

// A subtable remembers what was said of its services, so that its version can
// change when our part of it does and the input's version does not.
type subtable struct {
	version, offset uint8
	said            map[uint16]saying
}

type saying struct{ input, output bool }

func (f *FreeCAPatcher) say(service uint16, input bool) saying {
	if scrambled, ours := f.Scrambled(service); ours {
		return saying{input, scrambled}
	}
	return saying{input, input}
}

// patchVersion takes the first six bytes of a section.
func (f *FreeCAPatcher) patchVersion(header []byte) {
	key, version := [3]byte{header[0], header[3], header[4]}, header[5]>>1&0x1F
	if f.subtables == nil || len(f.subtables) > maxSubtables {
		f.subtables = map[[3]byte]*subtable{}
	}
	if f.current = f.subtables[key]; f.current == nil {
		f.current = &subtable{said: map[uint16]saying{}}
		f.subtables[key] = f.current
	}
	t := f.current
	outdated := false
	for service, said := range t.said {
		outdated = outdated || said != f.say(service, said.input)
	}
	if sent := (t.version + t.offset) & 0x1F; version != t.version && t.offset != 0 && version != sent {
		t.offset = 0 // as in a run that started later
	} else if outdated && version == t.version {
		t.offset++
	}
	if outdated || version != t.version {
		clear(t.said)
	}
	t.version = version
	header[5] = header[5]&0xC1 | (version+t.offset)&0x1F<<1
	f.changed = t.offset&0x1F != 0
}

// Patch changes the next packet of the PID.
func (f *FreeCAPatcher) Patch(p ts.Packet) {
	payload := p.Payload()
	if len(payload) == 0 || p.Damaged() || p.Scrambling() != ts.Clear {
		return
	}
	if p.Continuity() == f.continuity && bytes.Equal(payload, f.lastIn) {
		copy(payload, f.lastOut)
		return
	}
	if p.Continuity() != (f.continuity+1)&0x0F && !p.Discontinuity() {
		f.reset()
	}
	f.continuity, f.lastIn = p.Continuity(), append(f.lastIn[:0], payload...)

	tail, starts := payload, []byte(nil)
	if p.UnitStart() {
		pointer := min(1+int(payload[0]), len(payload))
		tail, starts = payload[1:pointer], payload[pointer:]
	}
	if len(f.original) > 0 {
		f.extend(tail)
	}
	for len(starts) > 0 && starts[0] != 0xFF {
		f.reset()
		starts = f.extend(starts)
	}
	f.lastOut = append(f.lastOut[:0], payload...)
}

func (f *FreeCAPatcher) reset() {
	f.original, f.patched, f.entry, f.changed = f.original[:0], f.patched[:0], 0, false
}

// extend patches the part of data that belongs to the section, and returns the rest.
func (f *FreeCAPatcher) extend(data []byte) []byte {
	start := len(f.original)
	f.original, f.patched = append(f.original, data...), append(f.patched, data...)
	if len(f.original) < 3 {
		return nil
	}
	size := 3 + length.Of(f.original[1:])
	have, crcAt := min(len(f.original), size), size-4
	f.patchEntries(f.patched[:max(min(have, crcAt), 0)])
	if f.changed && have > crcAt {
		difference := ts.CRC(f.original[:crcAt]) ^ ts.CRC(f.patched[:crcAt])
		for i := max(start, crcAt); i < have; i++ {
			f.patched[i] ^= byte(difference >> (8 * (size - 1 - i)))
		}
	}
	copy(data, f.patched[start:have])
	if have == size {
		f.reset()
	}
	return data[have-start:]
}

// patchEntries sets the flag in each entry that section reaches.
func (f *FreeCAPatcher) patchEntries(section []byte) {
	if len(section) < 6 {
		return
	}
	first, flagAt, isSDT := 11, 3, section[0] == tableSDT
	if isEIT := section[0] == 0x4E || section[0]&0xF0 == 0x50; isEIT {
		first, flagAt = 14, 10
	} else if !isSDT {
		return
	}
	if f.entry == 0 {
		f.entry = first
		f.patchVersion(section)
	}
	for f.entry+flagAt < len(section) {
		id, flags := section[3:], section[f.entry+flagAt:]
		if isSDT {
			id = section[f.entry:]
		}
		service := binary.BigEndian.Uint16(id)
		said := f.say(service, flags[0]&freeCABit != 0)
		if f.current.said[service] = said; said.input != said.output {
			flags[0] ^= freeCABit
			f.changed = true
		}
		if len(flags) < 2 {
			return
		}
		f.entry += flagAt + 2 + length.Of(flags)
	}
}
