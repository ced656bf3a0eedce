package stream

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/keyladder/keyladder/ts"
)

// A run ends at the first header in which one bit differs. MarkRun overlooks the counter's.
func TestRunsEndWhereAHeaderDiffers(t *testing.T) {
	const length = 20
	random := rand.New(rand.NewPCG(1, 2))
	for bit := range 32 {
		at, first := 1+random.IntN(length-1), uint8(random.Uint32())
		var packets []ts.Packet
		for i := range uint8(length) {
			p := append(ts.Packet{ts.SyncByte, 0x01, 0x23, 0xD0}, bytes.Repeat([]byte{i}, 184)...)
			p.SetContinuity(first + i)
			packets = append(packets, p)
		}
		packets[at][bit/8] ^= 1 << (bit % 8)
		stream := slices.Concat(packets...)
		if got := countRun(stream) / ts.PacketSize; got != at {
			t.Errorf("bit %d of packet %d: %d are counted", bit, at, got)
		}

		if inCounter := bit/4 == 6; inCounter {
			at = length
		}
		for _, p := range packets[:at] {
			p.SetScrambling(ts.EvenKey)
		}
		run, last := MarkRun(stream, ts.EvenKey)
		if len(run) != at*ts.PacketSize || last != packets[at-1].Continuity() || !bytes.Equal(stream, slices.Concat(packets...)) {
			t.Errorf("bit %d: %d bytes up to counter %d are marked, or wrongly, for %d packets", bit, len(run), last, at)
		}
	}
}
