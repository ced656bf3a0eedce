// Package wire carries the messages of DVB SimulCrypt (ETSI TS 103 197) between
// an SCS and an ECMG, and between an EMMG and a MUX. It knows their framing,
// numbers and connections, and nothing of what the four parties do.
package wire

import (
	"encoding/binary"
	"fmt"

	"golang.org/x/crypto/cryptobyte"
)

const headerSize = 5

// Message is a message of either interface, with its parameters in the order sent.
type Message struct {
	Version uint8
	Type    uint16
	Params  []Param
}

// Param is one parameter. A list is the same tag repeated.
type Param struct {
	Tag   Tag
	Value []byte
}

// Format leaves the value out under every verb, since it may be a key.
func (p Param) Format(f fmt.State, _ rune) {
	fmt.Fprintf(f, "0x%04X (%d bytes)", uint16(p.Tag), len(p.Value))
}

// Uint8 makes a parameter of one byte.
func Uint8(tag Tag, v uint8) Param { return Param{tag, []byte{v}} }

// Uint16 makes a parameter of two bytes.
func Uint16(tag Tag, v uint16) Param { return Param{tag, binary.BigEndian.AppendUint16(nil, v)} }

// Uint32 makes a parameter of four bytes.
func Uint32(tag Tag, v uint32) Param { return Param{tag, binary.BigEndian.AppendUint32(nil, v)} }

// Bytes makes a parameter of any length.
func Bytes(tag Tag, v []byte) Param { return Param{tag, v} }

// Parse reads exactly one message. The values point into data. With an error,
// which is a *Refusal, it still returns what came before the fault.
func Parse(data []byte) (Message, error) {
	var m Message
	var body cryptobyte.String
	in := cryptobyte.String(data)
	if !in.ReadUint8(&m.Version) || !in.ReadUint16(&m.Type) || !in.ReadUint16LengthPrefixed(&body) || !in.Empty() {
		return m, &Refusal{Fault: InvalidMessage}
	}
	for !body.Empty() {
		var tag uint16
		var value cryptobyte.String
		if !body.ReadUint16(&tag) || !body.ReadUint16LengthPrefixed(&value) {
			return m, &Refusal{Fault: InvalidMessage}
		}
		m.Params = append(m.Params, Param{Tag(tag), value})
	}
	return m, nil
}

// Marshal returns the message's bytes. It fails if the parameters exceed 65535 bytes.
func (m Message) Marshal() ([]byte, error) {
	var out cryptobyte.Builder
	out.AddUint8(m.Version)
	out.AddUint16(m.Type)
	out.AddUint16LengthPrefixed(func(body *cryptobyte.Builder) {
		for _, p := range m.Params {
			body.AddUint16(uint16(p.Tag))
			body.AddUint16LengthPrefixed(func(value *cryptobyte.Builder) { value.AddBytes(p.Value) })
		}
	})
	data, err := out.Bytes()
	if err != nil {
		return nil, fmt.Errorf("message 0x%04X would be longer than SimulCrypt allows", m.Type)
	}
	return data, nil
}

// All returns the value of every parameter with the tag.
func (m Message) All(tag Tag) [][]byte {
	var values [][]byte
	for _, p := range m.Params {
		if p.Tag == tag {
			values = append(values, p.Value)
		}
	}
	return values
}

// Has reports whether a parameter has the tag.
func (m Message) Has(tag Tag) bool { return len(m.All(tag)) > 0 }

// Fields reads the parameters that a receiver knows, and so skips all others.
// It keeps the first fault, so that one check can follow many reads.
type Fields struct {
	message Message
	err     error
}

// Fields starts to read the message's parameters.
func (m Message) Fields() *Fields { return &Fields{message: m} }

// Err returns a *Refusal for the first parameter that was missing or of the wrong length.
func (f *Fields) Err() error { return f.err }

func (f *Fields) fail(fault Fault, tag Tag) {
	if f.err == nil {
		f.err = &Refusal{Fault: fault, Tag: tag}
	}
}

// Bytes reads a mandatory parameter of any length.
func (f *Fields) Bytes(tag Tag) []byte {
	values := f.message.All(tag)
	if len(values) == 0 {
		f.fail(MissingParameter, tag)
		return nil
	}
	return values[0]
}

func (f *Fields) sized(tag Tag, size int) []byte {
	value := f.Bytes(tag)
	if len(value) != size {
		f.fail(WrongLength, tag)
		return make([]byte, size)
	}
	return value
}

// Uint8 reads a mandatory parameter of one byte.
func (f *Fields) Uint8(tag Tag) uint8 { return f.sized(tag, 1)[0] }

// Uint16 reads a mandatory parameter of two bytes.
func (f *Fields) Uint16(tag Tag) uint16 { return binary.BigEndian.Uint16(f.sized(tag, 2)) }

// Uint32 reads a mandatory parameter of four bytes.
func (f *Fields) Uint32(tag Tag) uint32 { return binary.BigEndian.Uint32(f.sized(tag, 4)) }

// Uint16Or reads an optional parameter of two bytes.
func (f *Fields) Uint16Or(tag Tag, absent uint16) uint16 {
	if !f.message.Has(tag) {
		return absent
	}
	return f.Uint16(tag)
}
