package textfile

import (
	"errors"
	"io"
	"strings"
	"testing"
	"testing/iotest"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

func TestReadsEveryWayOfSaving(t *testing.T) {
	text := strings.Repeat("Käse\n\n\uff21 b\n", 1000)
	var joined string
	for _, saved := range []encoding.Encoding{
		unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), encoding.Nop,
		unicode.UTF16(unicode.BigEndian, unicode.UseBOM), unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), unicode.UTF8BOM,
		utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), utf32.UTF32(utf32.BigEndian, utf32.UseBOM),
	} {
		for _, end := range []string{"\n", "\r\n", "\r"} {
			file, _ := saved.NewEncoder().String(strings.ReplaceAll(text, "\n", end) + "\x1a")
			for _, r := range []io.Reader{strings.NewReader(file), iotest.OneByteReader(strings.NewReader(file))} {
				if got, err := io.ReadAll(NewReader(r)); string(got) != text || err != nil {
					t.Errorf("%v with %q: got %.40q, %v", saved, end, got, err)
				}
			}
			file, _ = saved.NewEncoder().String("a b" + end)
			joined += file
		}
	}
	if got, err := io.ReadAll(NewASCIIReader(strings.NewReader(joined))); string(got) != strings.Repeat("a b\n", 24) || err != nil {
		t.Errorf("joined files: got %q, %v", got, err)
	}
}

func TestKeepsOtherBytesAndErrors(t *testing.T) {
	for _, text := range []string{"", "a", "f\xfcr\xef"} {
		if got, err := io.ReadAll(NewReader(strings.NewReader(text))); string(got) != text || err != nil {
			t.Errorf("%q: got %q, %v", text, got, err)
		}
	}
	if _, err := io.ReadAll(NewReader(iotest.TimeoutReader(strings.NewReader("a")))); !errors.Is(err, iotest.ErrTimeout) {
		t.Errorf("got %v", err)
	}
}
