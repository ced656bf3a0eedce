// Package keyfile reads and writes the text files that hold keys and cards, and
// writes files so that a crash or a full disk never leaves half of one.
package keyfile

import (
	"bufio"
	"bytes"
	"crypto/sha256"
	"encoding/base64"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"iter"
	"os"
	"slices"
	"strings"

	"github.com/keyladder/keyladder/internal/format/textfile"
)

// Kind says what a block holds, in lower-case words and without dashes.
type Kind string

// ChipPublicKey is the kind of chip.pub, which decoders write and authorities read.
const ChipPublicKey Kind = "chip public key"

const (
	version      = "V1"
	checksumSize = 4
	// maxBlock bounds the text of one block, and any text between two dashes.
	maxBlock = 16 << 20
)

// Encode returns data as a PEM block, with a checksum.
func Encode(kind Kind, data []byte) []byte {
	label := "KEYLADDER " + strings.ToUpper(string(kind)) + " " + version
	return pem.EncodeToMemory(&pem.Block{Type: label, Bytes: slices.Concat(data, checksum(data))})
}

func checksum(data []byte) []byte {
	digest := sha256.Sum256(data)
	return digest[:checksumSize]
}

// Read returns the data in a file of exactly one block. Errors name the file,
// and never quote it.
func Read(path string, kind Kind) ([]byte, error) {
	return ReadWith(path, func(r io.Reader) ([]byte, error) { return One(r, kind) })
}

// ReadWith returns what read makes of a file. Errors name the file.
func ReadWith[T any](path string, read func(io.Reader) (T, error)) (value T, err error) {
	file, err := os.Open(path)
	if err != nil {
		return value, err
	}
	defer file.Close()
	if value, err = read(file); err != nil {
		err = fmt.Errorf("%s: %w", path, err)
	}
	return value, err
}

// One returns the data in a text of exactly one block.
func One(r io.Reader, kind Kind) ([]byte, error) {
	var found []byte
	for data, err := range Blocks(r, kind) {
		if err != nil {
			return nil, err
		}
		if found != nil {
			return nil, fmt.Errorf("holds more than one %s", kind)
		}
		found = data
	}
	return found, nil
}

// Blocks yields the data of each block in r, and ends at the first error. To
// find no block is an error. Text around the blocks is ignored, and so is all
// that editors and mailers do to a file: byte-order marks, UTF-16, line ends,
// indentation and wrapping.
func Blocks(r io.Reader, kind Kind) iter.Seq2[[]byte, error] {
	return func(yield func([]byte, error) bool) {
		s := newScanner(r)
		count := 0
		for s.next() {
			label, ok := strings.CutPrefix(strings.ToUpper(s.field), "BEGINKEYLADDER")
			if !ok {
				continue
			}
			line := s.line
			data, err := s.block(label, kind)
			if err != nil {
				yield(nil, fmt.Errorf("line %d: %w", line, err))
				return
			}
			if count++; !yield(data, nil) {
				return
			}
		}
		if err := s.fields.Err(); err != nil && !errors.Is(err, bufio.ErrTooLong) {
			yield(nil, err)
		} else if err != nil || count == 0 {
			yield(nil, fmt.Errorf("not a Keyladder %s file, or damaged; check the path, or restore it from a copy", kind))
		}
	}
}

// scanner cuts its input at dashes, which base64 never holds, and drops the
// white space of each field.
type scanner struct {
	fields *bufio.Scanner
	field  string
	line   int
}

func newScanner(r io.Reader) *scanner {
	fields := bufio.NewScanner(textfile.NewASCIIReader(r))
	fields.Buffer(nil, maxBlock)
	fields.Split(func(data []byte, atEOF bool) (int, []byte, error) {
		if i := bytes.IndexByte(data, '-'); i >= 0 {
			return i + 1, data[:i], nil
		}
		if atEOF && len(data) > 0 {
			return len(data), data, nil
		}
		return 0, nil, nil
	})
	return &scanner{fields: fields, line: 1}
}

// next moves to the next field that is not empty.
func (s *scanner) next() bool {
	for s.fields.Scan() {
		raw := s.fields.Bytes()
		s.line += bytes.Count(raw, []byte("\n"))
		s.field = string(slices.DeleteFunc(raw, func(c byte) bool { return c == ' ' || c == '\n' }))
		if s.field != "" {
			return true
		}
	}
	return false
}

// block reads what follows the opening line of a block.
func (s *scanner) block(label string, kind Kind) ([]byte, error) {
	name := strings.ToUpper(strings.ReplaceAll(string(kind), " ", ""))
	if label != name+version {
		if strings.HasPrefix(label, name+"V") {
			return nil, fmt.Errorf("this %s has a newer format; upgrade Keyladder", kind)
		}
		return nil, fmt.Errorf("this is another kind of Keyladder file, not the %s; check the path", kind)
	}
	if s.next() {
		raw, err := base64.StdEncoding.DecodeString(s.field)
		end := len(raw) - checksumSize
		if err == nil && end >= 0 && bytes.Equal(raw[end:], checksum(raw[:end])) &&
			s.next() && strings.EqualFold(s.field, "ENDKEYLADDER"+label) {
			return raw[:end], nil
		}
	}
	return nil, fmt.Errorf("the %s is damaged or cut short; restore it from a copy", kind)
}
