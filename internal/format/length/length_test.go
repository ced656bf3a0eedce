package length

import (
	"bytes"
	"testing"
)

func TestLengthsLeaveTheFlagsAlone(t *testing.T) {
	b := []byte{0xA7, 0xFF}
	if Set(b, 0x123); !bytes.Equal(b, []byte{0xA1, 0x23}) || Of(b) != 0x123 {
		t.Errorf("got %x", b)
	}
}

func TestCutsOnlyWhatIsWhole(t *testing.T) {
	data := []byte{0x80, 0x70, 2, 'a', 'b', 'c'}
	for size := 1; size <= len(data); size++ {
		section, rest, ok := CutSection(data[:size])
		body, after, whole := Cut(data[1:size])
		if ok != (size >= 5) || whole != ok {
			t.Errorf("%d bytes: %v and %v", size, ok, whole)
		}
		if ok && (len(section) != 5 || string(body) != "ab" || len(rest) != size-5 || len(after) != size-5) {
			t.Errorf("%d bytes: %q, %q, %q and %q", size, section, rest, body, after)
		}
	}
}
