package ts

import (
	"encoding/binary"
	"iter"
)

// Tags of the descriptors that signal conditional access.
const (
	TagCA         = 0x09
	TagScrambling = 0x65
)

// Descriptors is a view on a descriptor loop.
type Descriptors []byte

// All yields the tag and the contents of each descriptor. It stops at one that
// overruns the loop.
func (d Descriptors) All() iter.Seq2[uint8, []byte] {
	return func(yield func(uint8, []byte) bool) {
		for rest := d; len(rest) >= 2; {
			end := 2 + int(rest[1])
			if end > len(rest) || !yield(rest[0], rest[2:end]) {
				return
			}
			rest = rest[end:]
		}
	}
}

// Find returns the contents of the first descriptor with the tag.
func (d Descriptors) Find(tag uint8) (contents []byte, ok bool) {
	for t, contents := range d.All() {
		if t == tag {
			return contents, true
		}
	}
	return nil, false
}

// Without returns a copy of the loop that lacks the descriptors chosen by remove.
func (d Descriptors) Without(remove func(tag uint8, contents []byte) bool) Descriptors {
	var kept Descriptors
	at := 0
	for tag, contents := range d.All() {
		end := at + 2 + len(contents)
		if !remove(tag, contents) {
			kept = append(kept, d[at:end]...)
		}
		at = end
	}
	return append(kept, d[at:]...)
}

// CAs returns the loop's CA_descriptors.
func (d Descriptors) CAs() []CA {
	var all []CA
	for tag, contents := range d.All() {
		if ca, ok := ParseCA(contents); ok && tag == TagCA {
			all = append(all, ca)
		}
	}
	return all
}

// A CA is a CA_descriptor less its private data. Its PID carries ECMs if it
// stands in a PMT, and EMMs if it stands in the CAT.
type CA struct {
	SystemID uint16
	PID      PID
}

// ParseCA reads the contents of a CA_descriptor.
func ParseCA(contents []byte) (ca CA, ok bool) {
	if len(contents) < 4 {
		return CA{}, false
	}
	return CA{binary.BigEndian.Uint16(contents), readPID(contents[2:])}, true
}

// Descriptor returns ca as a loop of one descriptor.
func (ca CA) Descriptor() Descriptors {
	return Descriptors{TagCA, 4, byte(ca.SystemID >> 8), byte(ca.SystemID), 0xE0 | byte(ca.PID>>8), byte(ca.PID)}
}

func readPID(b []byte) PID { return PID(binary.BigEndian.Uint16(b)) & NullPID }
