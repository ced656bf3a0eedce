package doubling

import (
	"bytes"
	"slices"
	"testing"

	"github.com/keyladder/keyladder/internal/testkit/tstest"
	"github.com/keyladder/keyladder/ts"
)

var someLayout = Layout{SystemID: 0xFF00, Main: 0x101, Copies: [2]ts.PID{0x19F0, 0x19F1}, Keys: 0x19F2}

func FuzzStripUndoesAnnounce(f *testing.F) {
	f.Add(tstest.TV(1, 0x100).Section().Body())
	f.Add(append(slices.Clone(tstest.TV(1, 0x100).Section().Body()), 1, 2, 3))
	f.Fuzz(func(t *testing.T, body []byte) {
		section, err := ts.NewSection(ts.TablePMT, 1, 0, body)
		if err != nil {
			return
		}
		section = Strip(section)
		announced, _ := someLayout.Announce(section)
		if announced.Check() != nil || !bytes.Equal(Strip(announced), section) {
			t.Fatalf("%x became %x", section, announced)
		}
	})
}

func TestFullPMTIsRefused(t *testing.T) {
	service := tstest.TV(1, 0x100)
	service.Descriptors = bytes.Repeat([]byte{0x80, 0}, 485)
	if section, fits := someLayout.Announce(service.Section()); fits || !bytes.Equal(section, service.Section()) {
		t.Errorf("a PMT of %d bytes took the copies", len(service.Section()))
	}
}

func TestKeyPictures(t *testing.T) {
	for _, c := range []struct {
		streamType uint8
		code       byte
		want       bool
	}{{typeMPEG2, 0xB3, true}, {typeMPEG2, 0x00, false}, {typeH264, 0x67, true}, {typeH264, 0x41, false}, {typeHEVC, 0x40, true}, {typeHEVC, 0x02, false}} {
		var b tstest.Builder
		p := b.Packet(0x101, true, nil, []byte{0, 0, 1, 0xE0, 0, 0, 0x80, 0, 0, 0, 0, 1, c.code, 1})
		if startsKeyPicture(p, c.streamType) != c.want {
			t.Errorf("%+v", c)
		}
	}
}
