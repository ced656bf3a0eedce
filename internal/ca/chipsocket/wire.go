// Package chipsocket runs a chip as a process of its own, behind a Unix socket.
// Only the paper's messages and payloads cross the socket; docs/format.md gives
// every byte.
package chipsocket

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"

	"golang.org/x/crypto/cryptobyte"

	"github.com/keyladder/keyladder/klad"
)

const version = 1

// The first byte of a request.
const (
	requestPair       = 1
	requestLoad       = 2
	requestDescramble = 3
)

const (
	headerSize = 5 // the first byte and the length
	maxBody    = 1 << 20
	entryHead  = 3 // a payload's slot and length
	maxPayload = 184
)

// statusDone is the first byte of a reply that refuses nothing.
const statusDone = 0

// refusals gives the error for each other first byte.
var refusals = [...]error{
	1: klad.ErrMalformed,
	2: klad.ErrVersion,
	3: klad.ErrSignature,
	4: klad.ErrWrongChip,
	5: klad.ErrSigner,
	6: klad.ErrNotPaired,
	7: klad.ErrEmptySlot,
}

func statusOf(err error) byte {
	if err == nil {
		return statusDone
	}
	return byte(max(1, slices.IndexFunc(refusals[:], func(refusal error) bool { return errors.Is(err, refusal) })))
}

// A frame is a request or a reply, header included.
type frame []byte

// begin starts a new frame in f's memory.
func (f frame) begin(first byte) frame { return append(f[:0], first, 0, 0, 0, 0) }
func (f frame) body() []byte           { return f[headerSize:] }

func (f frame) writeTo(w io.Writer) error {
	binary.BigEndian.PutUint32(f[1:], uint32(len(f.body())))
	_, err := w.Write(f)
	return err
}

// readFrom reads a frame into f's memory.
func (f frame) readFrom(r io.Reader) (frame, error) {
	f = f.begin(0)
	if _, err := io.ReadFull(r, f); err != nil {
		return f, err
	}
	size := binary.BigEndian.Uint32(f[1:])
	if size > maxBody {
		return f, fmt.Errorf("a message of %d bytes, and the limit is %d", size, maxBody)
	}
	f = slices.Grow(f, int(size))[:headerSize+size]
	_, err := io.ReadFull(r, f.body())
	return f, err
}

func (f frame) pair(sender klad.SenderKey, blob []byte) frame {
	return append(append(f.begin(requestPair), sender[:]...), blob...)
}

func (f frame) load(slot klad.Slot, m klad.KeyMessage) frame {
	f = binary.BigEndian.AppendUint16(f.begin(requestLoad), uint16(slot))
	f = append(f, byte(m.Algorithm))
	f = append(f, m.Signer[:]...)
	f = append(f, m.Seed[:]...)
	for _, key := range m.Senders {
		f = append(f, key[:]...)
	}
	return f
}

func parseLoad(s cryptobyte.String) (slot klad.Slot, m klad.KeyMessage, ok bool) {
	ok = s.ReadUint16((*uint16)(&slot)) && s.ReadUint8((*uint8)(&m.Algorithm)) &&
		s.CopyBytes(m.Signer[:]) && s.CopyBytes(m.Seed[:])
	for ok && !s.Empty() {
		var key klad.SenderKey
		ok = s.CopyBytes(key[:])
		m.Senders = append(m.Senders, key)
	}
	return slot, m, ok
}
