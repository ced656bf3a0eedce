package transport

import (
	"bytes"
	"context"
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

func testLink(ctx context.Context) link { return newLink(ctx, Options{}, &Counters{}, "test", "") }

func rtpDatagram(flags byte, sequence uint16, parts ...[]byte) []byte {
	header := []byte{rtpVersion2 | flags, payloadTypeMP2T, byte(sequence >> 8), byte(sequence), 0, 0, 0, 0, 1, 2, 3, 4}
	return append(header, slices.Concat(parts...)...)
}

var (
	rtpPayload = []byte("payload")
	rtpLayouts = map[string][]byte{
		"plain":     rtpDatagram(0, 1, rtpPayload),
		"CSRCs":     rtpDatagram(2, 1, make([]byte, 8), rtpPayload),
		"extension": rtpDatagram(0x10, 1, []byte{0xBE, 0xDE, 0, 2}, bytes.Repeat([]byte{0x47}, 8), rtpPayload),
		"padding":   rtpDatagram(0x20, 1, rtpPayload, []byte{0, 0, 3}),
		"all three": rtpDatagram(0x31, 1, make([]byte, 4), []byte{0, 0, 0, 0}, rtpPayload, []byte{1}),
	}
)

// https://github.com/tvheadend/tvheadend/pull/40
func TestRTPPayloadIsFoundBehindAnyHeader(t *testing.T) {
	for name, datagram := range rtpLayouts {
		if packet, ok := parseRTP(datagram); !ok || !bytes.Equal(packet.payload, rtpPayload) {
			t.Errorf("%s: got %q", name, packet.payload)
		}
	}
	for _, datagram := range [][]byte{rtpDatagram(15, 1), rtpDatagram(0x10, 1), rtpDatagram(0x10, 1, []byte{0, 0, 0, 1}), rtpDatagram(0x20, 1, []byte{2})} {
		if _, ok := parseRTP(datagram); ok {
			t.Errorf("% x overruns its datagram, and is taken", datagram)
		}
	}
}

// receive feeds datagrams whose payload is their own number, and returns the numbers that come out.
func receive(r *rtpReceiver, source uint32, numbers ...int) []int {
	var stream []byte
	for _, n := range numbers {
		stream = r.add(stream, rtpPacket{payloadTypeMP2T, uint16(n), source, binary.BigEndian.AppendUint32(nil, uint32(n))})
	}
	return numbersIn(stream)
}

func numbersIn(stream []byte) (numbers []int) {
	for word := range slices.Chunk(stream, 4) {
		numbers = append(numbers, int(binary.BigEndian.Uint32(word)))
	}
	return numbers
}

func TestRTPRestoresOrderAndLosesOnlyWhatWasLost(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var want []int
	const first, count = 60000, 80000 // the sequence number wraps twice
	for n := first; n < first+count; n++ {
		if n == first || n == first+count-1 || random.IntN(100) > 0 {
			want = append(want, n)
		}
	}
	var sent []int
	for i, n := range want {
		if sent = append(sent, n); i > 50 && random.IntN(100) == 0 {
			j := len(sent) - 1 - random.IntN(40)
			sent[j], sent[len(sent)-1] = n, sent[j]
		}
		if random.IntN(100) == 0 {
			sent = append(sent, n)
		}
	}
	r := &rtpReceiver{link: testLink(t.Context())}
	got := append(receive(r, 1, sent...), numbersIn(r.expire(nil, time.Now().Add(reorderWait)))...)
	if !slices.Equal(got, want) || r.Lost.Load() != uint64(count-len(want)) {
		t.Errorf("%d datagrams out and %d counted as lost; want %d in order and %d", len(got), r.Lost.Load(), len(want), count-len(want))
	}
}

func TestRTPFollowsARestartedSender(t *testing.T) {
	r := &rtpReceiver{link: testLink(t.Context())}
	for _, step := range []struct {
		name       string
		source     uint32
		sent, want []int
	}{
		{"a gap is waited for", 1, []int{100, 101, 103}, []int{100, 101}},
		{"another source", 2, []int{50, 51}, []int{103, 50, 51}},
		{"an outage", 2, []int{1000, 1001}, []int{1000, 1001}},
		{"a far jump back", 2, []int{50000, 50001}, []int{50000, 50001}},
		{"a near jump back", 2, []int{49900, 49901, 49902, 49903, 49904, 49905, 49906, 49907, 49908, 49909}, []int{49908, 49909}},
	} {
		if got := receive(r, step.source, step.sent...); !slices.Equal(got, step.want) {
			t.Errorf("%s: got %v, want %v", step.name, got, step.want)
		}
	}
}

func FuzzRTP(f *testing.F) {
	for _, datagram := range rtpLayouts {
		f.Add(datagram, []byte{0, 2, 0, 4, 1, 3, 0, 3, 0x80, 0})
	}
	f.Fuzz(func(t *testing.T, datagram, sequences []byte) {
		packet, ok := parseRTP(datagram)
		if !ok {
			return
		}
		if !bytes.Contains(datagram[rtpHeaderSize:], packet.payload) {
			t.Fatal("the payload reaches into the header")
		}
		r := &rtpReceiver{link: testLink(t.Context())}
		var numbers []int
		for i := 0; i+2 <= len(sequences); i += 2 {
			numbers = append(numbers, i<<16|int(binary.BigEndian.Uint16(sequences[i:])))
		}
		got := append(receive(r, packet.source, numbers...), numbersIn(r.expire(nil, time.Now().Add(reorderWait)))...)
		slices.Sort(got)
		if len(slices.Compact(slices.Clone(got))) != len(got) || r.waiting != 0 {
			t.Errorf("a datagram came out twice, or is stuck: %v", got)
		}
	})
}
