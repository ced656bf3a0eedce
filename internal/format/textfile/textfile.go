// Package textfile undoes what editors, mailers and shells do to a text file.
package textfile

import (
	"bufio"
	"bytes"
	"io"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"golang.org/x/text/transform"
)

const (
	byteOrderMark = "\ufeff"
	endOfDOSFile  = 0x1a
)

// NewReader returns the text of r with LF line ends and no byte-order marks.
// UTF-16 and UTF-32 become UTF-8, and any other bytes pass as they are.
func NewReader(r io.Reader) io.Reader {
	buffered := bufio.NewReader(r)
	head, err := buffered.Peek(4)
	if r = buffered; err != nil { // Peek has taken the error, so it has to be given again
		r = io.MultiReader(bytes.NewReader(head), failing{err})
	}
	return transform.NewReader(r, transform.Chain(encodingOf(head).NewDecoder(), new(tidier)))
}

type failing struct{ err error }

func (f failing) Read([]byte) (int, error) { return 0, f.err }

// encodingOf goes by the byte-order mark or, without one, by the zeros of a first letter in ASCII.
func encodingOf(head []byte) encoding.Encoding {
	opens := func(mark string) bool { return bytes.HasPrefix(head, []byte(mark)) }
	switch {
	case len(head) < 2:
	case opens("\xff\xfe\x00\x00"):
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case opens("\x00\x00\xfe\xff"):
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case opens("\xff\xfe"), head[0] != 0 && head[1] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case opens("\xfe\xff"), head[0] == 0 && head[1] != 0:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	}
	return encoding.Nop
}

// NewASCIIReader is for formats that are all ASCII, such as PEM. It returns the
// lines of r with only their printable ASCII, and so reads even files of different
// encodings that were joined end to end.
func NewASCIIReader(r io.Reader) io.Reader {
	return transform.NewReader(r, &tidier{onlyASCII: true})
}

// A tidier ends every line with LF, and drops what is not text.
type tidier struct {
	onlyASCII bool
	afterCR   bool
}

func (t *tidier) Reset() { t.afterCR = false }

func (t *tidier) drops(c byte) bool {
	if t.onlyASCII {
		return c > '~' || c < ' ' && c != '\n' && c != '\r'
	}
	return c == endOfDOSFile
}

func (t *tidier) Transform(dst, src []byte, atEOF bool) (written, read int, err error) {
	for ; read < len(src); read++ {
		c := src[read]
		if c == byteOrderMark[0] {
			if len(src)-read < len(byteOrderMark) && !atEOF {
				return written, read, transform.ErrShortSrc
			}
			if bytes.HasPrefix(src[read:], []byte(byteOrderMark)) {
				read += len(byteOrderMark) - 1
				continue
			}
		}
		if t.drops(c) {
			continue
		}
		if written == len(dst) {
			return written, read, transform.ErrShortDst
		}
		repeatsLineEnd := c == '\n' && t.afterCR
		if t.afterCR = c == '\r'; t.afterCR {
			c = '\n'
		}
		if !repeatsLineEnd {
			dst[written] = c
			written++
		}
	}
	return written, read, nil
}
