package scramble

import (
	"slices"
	"testing"

	"github.com/keyladder/keyladder/internal/stream/psi"
	"github.com/keyladder/keyladder/internal/testkit/tstest"
	"github.com/keyladder/keyladder/ts"
)

func TestWhatAComponentIsTakenFor(t *testing.T) {
	const header = "\x00\x00\x80\x00\x00"
	for name, c := range map[string]struct {
		streamType         uint8
		descriptors, start string
		want               content
	}{
		"video that is called sections":  {0x05, "", "\x00\x00\x01\xE0" + header, media},
		"audio that is called teletext":  {0x06, "\x56\x00", "\x00\x00\x01\xBD" + header + "\x0B\x77", media},
		"a sync layer of any type":       {0x06, "", "\x00\x00\x01\xFA" + header, media},
		"subtitles":                      {0x06, "", "\x00\x00\x01\xBD" + header + "\x20\x00", subtitles},
		"T2-MI with no descriptor":       {0x06, "", "\x00\x00\x02\x00\x00\x1C\x88", carrier},
		"T2-MI that looks like a PES":    {0x06, "\x7F\x01\x11", "\x00\x00\x01\xE0\x00\x1C\x88\x05", carrier},
		"MPE by its sections":            {0x0D, "", "\x00\x3E\xB0\x20", carrier},
		"MPE by its descriptor":          {0x0D, "\x66\x02\x00\x05", "\x00\x78\xB0\x20", carrier},
		"a carousel, which is no stream": {0x0B, "\x66\x02\x01\x23", "\x00\x3C\xB0\x20", sections},
	} {
		start := new(tstest.Builder).Packet(0x100, true, nil, append([]byte(c.start), make([]byte, 20)...))
		claimed := declared(ts.Component{Type: c.streamType, Descriptors: []byte(c.descriptors)})
		if got := judge(claimed, sniff(start, claimed)); got != c.want {
			t.Errorf("%s is content %d, not %d", name, got, c.want)
		}
	}
}

func TestAClaimThatLosesItsPlaceTakesNobodyElses(t *testing.T) {
	var taken psi.PIDSet
	taken[0x1A00] = true
	claims := []claim{{wish: 0x1A00, count: 2}, {wish: 0x1A02, count: 2}, {wish: 0x1A02, count: 2}, {wish: lastOwnPID, count: 2}}
	place(claims, taken)
	var got []ts.PID
	for _, c := range claims {
		got = append(got, c.got)
	}
	if want := []ts.PID{0x1A04, 0x1A02, 0x1A06, firstFreePID}; !slices.Equal(got, want) {
		t.Errorf("the places are %v, not %v", got, want)
	}
}
