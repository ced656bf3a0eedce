package rtp

import (
	"bytes"
	"encoding/binary"
	"log/slog"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/keyladder/keyladder/internal/transport/playout"
)

func rtpDatagram(flags byte, sequence uint16, parts ...[]byte) []byte {
	header := []byte{version2 | flags, PayloadTypeMP2T, byte(sequence >> 8), byte(sequence), 0, 0, 0, 0, 1, 2, 3, 4}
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
		if packet, ok := Parse(datagram); !ok || !bytes.Equal(packet.Payload, rtpPayload) {
			t.Errorf("%s: got %q", name, packet.Payload)
		}
	}
	for _, datagram := range [][]byte{rtpDatagram(15, 1), rtpDatagram(0x10, 1), rtpDatagram(0x10, 1, []byte{0, 0, 0, 1}), rtpDatagram(0x20, 1, []byte{2})} {
		if _, ok := Parse(datagram); ok {
			t.Errorf("% x overruns its datagram, and is taken", datagram)
		}
	}
}

// A rig feeds a Receiver datagrams whose payload is their own number.
type rig struct {
	*Receiver
	now            time.Time
	timestamp      uint32
	numbers        []int
	missed, breaks int
}

func newRig() *rig {
	r := &rig{now: time.Unix(1, 0)}
	r.Receiver = NewReceiver(slog.New(slog.DiscardHandler), func(piece playout.Piece) {
		r.numbers, r.missed = append(r.numbers, int(binary.BigEndian.Uint32(piece.Data))), r.missed+piece.Missed
		if piece.Broke {
			r.breaks++
		}
	})
	return r
}

// receive returns the numbers that come out.
func (r *rig) receive(source uint32, numbers ...int) []int {
	r.numbers = nil
	for _, n := range numbers {
		r.Add(Packet{PayloadTypeMP2T, uint16(n), r.timestamp, source, binary.BigEndian.AppendUint32(nil, uint32(n))}, r.now)
	}
	return r.numbers
}

func (r *rig) wait(d time.Duration) []int {
	r.numbers, r.now = nil, r.now.Add(d)
	r.Expire(r.now)
	return r.numbers
}

func run(first, count int) (numbers []int) {
	for n := range count {
		numbers = append(numbers, first+n)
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
	r := newRig()
	got := append(r.receive(1, sent...), r.wait(reorderWait)...)
	if !slices.Equal(got, want) || r.missed != count-len(want) || r.breaks > 0 {
		t.Errorf("%d datagrams out and %d counted as lost; want %d in order and %d", len(got), r.missed, len(want), count-len(want))
	}
}

// https://github.com/tsduck/tsduck/issues/366
func TestRepeatsInARowAreNoRestart(t *testing.T) {
	for _, burst := range []int{1, 9, 12, 100, 101, 3000} {
		r := newRig()
		var got []int
		for first := 60000; first < 72000; first += burst {
			got = append(got, r.receive(1, slices.Repeat(run(first, burst), 2)...)...)
		}
		if !slices.Equal(got, run(60000, len(got))) || len(got) < 12000 || r.missed+r.breaks > 0 {
			t.Errorf("bursts of %d: %d out, %d missed, %d breaks", burst, len(got), r.missed, r.breaks)
		}
	}
}

func TestRTPFollowsARestartedSender(t *testing.T) {
	const other = 1 << 16 // the same sequence number with another payload
	r := newRig()
	for _, step := range []struct {
		name           string
		pause          time.Duration
		clockJump      uint32
		source         uint32
		sent, want     []int
		missed, breaks int
	}{
		{name: "a gap is waited for", source: 1, sent: []int{100, 101, 103}, want: []int{100, 101}},
		{name: "another source", source: 2, sent: []int{50, 51}, want: []int{103, 50, 51}, missed: 1, breaks: 1},
		{name: "an outage", source: 2, sent: []int{1000, 1001}, want: []int{1000, 1001}, missed: 948},
		{name: "what it had lost comes late", source: 2, sent: run(800, 200)},
		{name: "a far jump back", source: 2, sent: run(50000, 200), want: run(50000, 200), breaks: 1},
		{name: "a near jump back", source: 2, sent: run(other+50098, 200), want: run(other+50098, 200), breaks: 1},
		{name: "no restart within 100", pause: time.Minute, source: 2, sent: run(50197, 102), want: []int{50298}},
		{name: "the same again after a pause", pause: time.Second, source: 2, sent: run(other+50098, 2), want: run(other+50098, 2), breaks: 1},
		{name: "a jump with another clock", clockJump: 1 << 30, source: 2, sent: run(50400, 9000), want: run(50400, 9000), breaks: 1},
		{name: "a long outage at that rate", pause: 300 * time.Millisecond, source: 2, sent: []int{80000}, want: []int{80000}, missed: 20600},
	} {
		r.wait(step.pause)
		r.timestamp, r.missed, r.breaks = r.timestamp+step.clockJump, 0, 0
		if got := r.receive(step.source, step.sent...); !slices.Equal(got, step.want) || r.missed != step.missed || r.breaks != step.breaks {
			t.Errorf("%s: %d out, %d missed, %d breaks; want %d, %d, %d", step.name, len(got), r.missed, r.breaks, len(step.want), step.missed, step.breaks)
		}
	}
}

func FuzzRTP(f *testing.F) {
	for _, datagram := range rtpLayouts {
		f.Add(datagram, []byte{0, 2, 0, 4, 1, 3, 0, 3, 0x80, 0})
	}
	f.Fuzz(func(t *testing.T, datagram, sequences []byte) {
		packet, ok := Parse(datagram)
		if !ok {
			return
		}
		if !bytes.Contains(datagram[HeaderSize:], packet.Payload) {
			t.Fatal("the payload reaches into the header")
		}
		r := newRig()
		var numbers []int
		for i := 0; i+2 <= len(sequences); i += 2 {
			numbers = append(numbers, i<<16|int(binary.BigEndian.Uint16(sequences[i:])))
		}
		got := append(r.receive(packet.Source, numbers...), r.wait(reorderWait)...)
		slices.Sort(got)
		if len(slices.Compact(slices.Clone(got))) != len(got) || r.waiting != 0 {
			t.Errorf("a datagram came out twice, or is stuck: %v", got)
		}
	})
}
