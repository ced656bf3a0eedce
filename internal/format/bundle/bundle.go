// Package bundle is the file in which an authority publishes its certificates
// and its revocation list. It is written and read as a stream, since it may
// hold millions of certificates. docs/format.md gives every byte.
package bundle

import (
	"bufio"
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"hash"
	"io"

	"github.com/keyladder/keyladder/internal/message/fault"
	"github.com/keyladder/keyladder/klad"
)

// Magic opens every bundle.
const Magic = "KEYLADDER BUNDLE"

const (
	plainVersion, signedVersion = 1, 2
	// maxList has room for 16 million revoked chips.
	maxList = 128 << 20
)

var errDamaged = errors.New("the bundle is damaged or cut short; copy it again, as a binary file")

// A Header is what precedes the certificates.
type Header struct {
	Authority    klad.AuthorityKey
	Certificates int
	Revocations  []byte // as signed
}

// An Entry is a certificate, with the chip that it is said to be for.
type Entry struct {
	Chip        klad.ChipID
	Certificate []byte
}

// A Writer writes one bundle. An error shows at Finish.
type Writer struct {
	out    io.Writer
	buffer *bufio.Writer
	digest hash.Hash
	signer *klad.Secret
}

// NewWriter starts a bundle of version 1, which every head-end reads.
func NewWriter(out io.Writer, header Header) *Writer {
	return newWriter(out, header, plainVersion, nil)
}

// NewSignedWriter starts a bundle that the authority with this secret signs as a whole.
func NewSignedWriter(out io.Writer, header Header, secret klad.Secret) *Writer {
	return newWriter(out, header, signedVersion, &secret)
}

func newWriter(out io.Writer, header Header, version byte, signer *klad.Secret) *Writer {
	w := &Writer{out: out, digest: sha256.New(), signer: signer}
	w.buffer = bufio.NewWriterSize(io.MultiWriter(out, w.digest), 1<<16)
	fixed := append(append([]byte(Magic), version), header.Authority[:]...)
	fixed = binary.BigEndian.AppendUint32(fixed, uint32(header.Certificates))
	w.write(binary.BigEndian.AppendUint32(fixed, uint32(len(header.Revocations))))
	w.write(header.Revocations)
	return w
}

// Add writes the next certificate.
func (w *Writer) Add(entry Entry) {
	w.write(binary.BigEndian.AppendUint16(entry.Chip[:], uint16(len(entry.Certificate))))
	w.write(entry.Certificate)
}

func (w *Writer) write(data []byte) { _, _ = w.buffer.Write(data) } // the buffer keeps its first error

// Finish ends the bundle.
func (w *Writer) Finish() error {
	if err := w.buffer.Flush(); err != nil {
		return err
	}
	var signature []byte
	if w.signer != nil {
		signature = sign(*w.signer, w.digest.Sum(nil))
		w.digest.Write(signature)
	}
	_, err := w.out.Write(w.digest.Sum(signature))
	return err
}

// A Reader reads one bundle.
type Reader struct {
	Header
	// Signed says that Next returns io.EOF only if the bundle has all that the key in its header signed.
	Signed bool
	in     *bufio.Reader
	digest hash.Hash
	taken  int
	last   klad.ChipID
}

// NewReader reads the header.
func NewReader(in io.Reader) (*Reader, error) {
	r := &Reader{in: bufio.NewReaderSize(in, 1<<16), digest: sha256.New()}
	opening, err := r.read(len(Magic) + 1)
	switch {
	case err != nil && !errors.Is(err, errDamaged):
		return nil, err
	case err != nil || !bytes.HasPrefix(opening, []byte(Magic)):
		return nil, fault.GiveBundle.Mends(errors.New("this is not a bundle"))
	case opening[len(Magic)] != plainVersion && opening[len(Magic)] != signedVersion:
		return nil, fmt.Errorf("the bundle has format version %d, and this program knows only up to %d; install a newer Keyladder", opening[len(Magic)], signedVersion)
	}
	r.Signed = opening[len(Magic)] == signedVersion
	fixed, err := r.read(len(r.Authority) + 8)
	if err != nil {
		return nil, err
	}
	counts := fixed[copy(r.Authority[:], fixed):]
	r.Certificates = int(binary.BigEndian.Uint32(counts))
	size := binary.BigEndian.Uint32(counts[4:])
	if size > maxList {
		return nil, errDamaged
	}
	if r.Revocations, err = r.read(int(size)); err != nil {
		return nil, err
	}
	return r, nil
}

// Next returns the next certificate. After the last it returns io.EOF, if the bundle is whole.
func (r *Reader) Next() (Entry, error) {
	if r.taken == r.Certificates {
		return Entry{}, r.finish()
	}
	fixed, err := r.read(len(r.last) + 2)
	if err != nil {
		return Entry{}, err
	}
	entry := Entry{Chip: klad.ChipID(fixed)}
	if r.taken > 0 && bytes.Compare(entry.Chip[:], r.last[:]) <= 0 {
		return Entry{}, errDamaged
	}
	r.taken, r.last = r.taken+1, entry.Chip
	entry.Certificate, err = r.read(int(binary.BigEndian.Uint16(fixed[len(r.last):])))
	return entry, err
}

func (r *Reader) finish() error {
	if r.Signed {
		if err := r.checkSignature(); err != nil {
			return err
		}
	}
	rest, err := io.ReadAll(io.LimitReader(r.in, sha256.Size+1))
	if err != nil {
		return err
	}
	if !bytes.Equal(rest, r.digest.Sum(nil)) {
		return errDamaged
	}
	return io.EOF
}

// read allocates as the bytes come, so that a false length costs nothing.
func (r *Reader) read(size int) ([]byte, error) {
	var data []byte
	for len(data) < size {
		next, err := r.in.Peek(min(size-len(data), r.in.Size()))
		if errors.Is(err, io.EOF) {
			return nil, errDamaged
		} else if err != nil {
			return nil, err
		}
		data = append(data, next...)
		_, _ = r.in.Discard(len(next)) // what was peeked at is there
	}
	r.digest.Write(data)
	return data, nil
}
