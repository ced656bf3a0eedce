package ts_test

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/keyladder/keyladder/internal/testkit/tstest"
	"github.com/keyladder/keyladder/ts"
)

// datagrams reads data in pieces of one size.
func datagrams(data []byte, size int) io.Reader {
	var readers []io.Reader
	for piece := range slices.Chunk(data, size) {
		readers = append(readers, bytes.NewReader(piece))
	}
	return io.MultiReader(readers...)
}

func readAll(source io.Reader) (stream []byte, framing ts.Framing, err error) {
	reader, buf := ts.NewReader(source), make([]byte, 2*ts.MinReadSize)
	for err == nil {
		var packets []byte
		packets, err = reader.ReadPackets(buf)
		stream = append(stream, packets...)
	}
	return stream, reader.Framing(), err
}

func clip() []byte {
	b := tstest.Builder{Services: []tstest.Service{tstest.TV(1, 0x146)}} // video is on PID 0x147
	return b.Play(300 * time.Millisecond)
}

func reframe(stream, prefix, trailer []byte) (framed []byte) {
	for p := range tstest.Packets(stream) {
		framed = slices.Concat(framed, prefix, p, trailer)
	}
	return framed
}

// https://github.com/justdan96/tsMuxer/issues/884, https://github.com/xqq/mpegts.js/issues/43
func TestFramings(t *testing.T) {
	want := clip()
	sync, junk := bytes.Repeat([]byte{ts.SyncByte}, 16), new(tstest.Builder).Random(5000)
	for name, framed := range map[string][]byte{
		"188":                  want,
		"192":                  reframe(want, []byte{1, 2, 3, 4}, nil),
		"192 with 0x47 first":  reframe(want, []byte{0x47, 0x10, 0x22, 0x13}, nil),
		"192 with 0x47 second": reframe(want, []byte{0x01, 0x47, 0x11, 0x11}, nil),
		"192 with only 0x47":   reframe(want, sync[:4], nil),
		"204":                  reframe(want, nil, junk[:16]),
		"204 with only 0x47":   reframe(want, nil, sync),
	} {
		for _, lead := range [][]byte{nil, junk, sync, framed[len(framed)-100:]} {
			for _, size := range []int{1, 1316, 1472, 1 << 20} {
				got, framing, err := readAll(datagrams(slices.Concat(lead, framed, framed[:100]), size))
				if !errors.Is(err, io.EOF) || !bytes.Equal(got, want) || framing.PacketSize != len(framed)*ts.PacketSize/len(want) {
					t.Errorf("%s after %d bytes, in pieces of %d: %d of %d bytes, %+v, %v", name, len(lead), size, len(got), len(want), framing, err)
				}
			}
		}
	}
}

func TestLostSyncLosesNoWholePacket(t *testing.T) {
	random := rand.New(rand.NewPCG(7, 8))
	want := clip()
	for range 300 {
		at := (10 + random.IntN(60)) * ts.PacketSize
		junk := bytes.Repeat([]byte{0x55}, 1+random.IntN(600))
		if random.IntN(2) == 0 {
			junk = want[at : at+1+random.IntN(ts.PacketSize-3)] // a packet cut short
		}
		got, framing, _ := readAll(bytes.NewReader(slices.Concat(want[:at], junk, want[at:])))
		if damaged := want[at+ts.PacketSize-len(junk)%ts.PacketSize] == ts.SyncByte; !damaged && (!bytes.Equal(got, want) || framing.SyncLosses != 1) {
			t.Fatalf("%d bytes of junk at %d: %d of %d bytes, %+v", len(junk), at, len(got), len(want), framing)
		}
	}
}

func TestLostDatagramSplicesNoPackets(t *testing.T) {
	whole := clip()
	for at := 10 * ts.PacketSize; at < 60*ts.PacketSize; at += 13 {
		got, _, _ := readAll(datagrams(slices.Concat(whole[:at], whole[at+1472:]), 1472))
		for p := range tstest.Packets(got) {
			if !bytes.Contains(whole, p) && at%ts.PacketSize > 4 && whole[at/ts.PacketSize*ts.PacketSize+ts.PacketSize+1472] != ts.SyncByte {
				t.Fatalf("a loss at byte %d made up a packet on PID %v", at, p.PID())
			}
		}
	}
}

func TestInputsThatAreNoStream(t *testing.T) {
	for want, inputs := range map[error][][]byte{
		ts.ErrEmpty:        {nil},
		ts.ErrNotTransport: {[]byte("GIF89a"), bytes.Repeat([]byte("G"), 5000), new(tstest.Builder).Random(1 << 20), make([]byte, 17<<20)},
		io.EOF:             {clip()[:ts.PacketSize], clip()[:2*ts.PacketSize]},
	} {
		for _, input := range inputs {
			if _, _, err := readAll(bytes.NewReader(input)); !errors.Is(err, want) {
				t.Errorf("%d bytes gave %v, not %v", len(input), err, want)
			}
		}
	}
}

func FuzzReader(f *testing.F) {
	f.Add(clip()[:10*ts.PacketSize], uint16(100))
	f.Add(reframe(clip()[:10*ts.PacketSize], make([]byte, 4), nil), uint16(1472))
	f.Fuzz(func(t *testing.T, input []byte, size uint16) {
		got, _, _ := readAll(datagrams(input, 1+int(size)))
		for p := range tstest.Packets(got) {
			if p.PID() == ts.NullPID {
				p = p[:4] // its payload may have been blanked
			}
			at := bytes.Index(input, p)
			if p[0] != ts.SyncByte || at < 0 || len(got)%ts.PacketSize != 0 {
				t.Fatalf("made up or reordered %x", p)
			}
			input = input[at+ts.PacketSize:]
		}
	})
}
