package stream

import (
	"bytes"
	"testing"

	"github.com/keyladder/keyladder/ts"
)

func TestTheFlagIsASignExceptOnACarouselsSections(t *testing.T) {
	for start, want := range map[string]bool{"\x00\x3D\xB0\x2D": false, "\x00\x00\x01\xC0": true} {
		p := append(ts.Packet{ts.SyncByte, 0x4C, 0x1D, 0x36, 0x01, 0x80}, start...)
		p = append(p, bytes.Repeat([]byte{0xFF}, ts.PacketSize-len(p))...)
		w := &watch{number: 1, settled: true}
		w.scan(p)
		p.SetContinuity(0)
		if _, sign := w.scan(p); sign.found != want {
			t.Errorf("a flagged start of %x gives %+v", start, sign)
		}
	}
}
