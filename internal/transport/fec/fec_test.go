package fec

import (
	"bytes"
	"encoding/hex"
	"log/slog"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/keyladder/keyladder/internal/transport/playout"
	"github.com/keyladder/keyladder/internal/transport/rtp"
)

// A rig is a receiver with a decoder.
type rig struct {
	receiver                  *rtp.Receiver
	decoder                   *Decoder
	now                       time.Time
	got                       [][]byte
	missed, mended, malformed int
	absent                    bool
	expected, latest          time.Duration
}

func (r *rig) Mended()                { r.mended++ }
func (r *rig) Malformed()             { r.malformed++ }
func (r *rig) Absent()                { r.absent = true }
func (r *rig) Expect(d time.Duration) { r.expected = max(r.expected, d) }

func newRig() *rig {
	r := &rig{now: time.Unix(1, 0)}
	r.receiver = rtp.NewReceiver(slog.New(slog.DiscardHandler), func(piece playout.Piece) {
		r.got, r.missed = append(r.got, bytes.Clone(piece.Data)), r.missed+piece.Missed
		r.latest = max(r.latest, r.now.Sub(piece.Arrived))
	})
	r.decoder = NewDecoder(r.receiver, r)
	return r
}

// play sends a datagram each millisecond with its parities, and drops those that isLost picks.
func (r *rig) play(m Matrix, payloads [][]byte, isLost func(int) bool) {
	e := NewEncoder(m)
	for i, payload := range payloads {
		packet := rtp.Packet{PayloadType: rtp.PayloadTypeMP2T, Sequence: uint16(65000 + i), Payload: payload}
		if e.Add(packet); i == len(payloads)-1 {
			e.Finish()
		}
		if r.now = r.now.Add(time.Millisecond); !isLost(i) {
			r.receiver.Add(packet, r.now)
		}
		for _, datagram := range slices.Concat(e.Rows.Take(), e.Columns.Take()) {
			r.decoder.Add(datagram, r.now)
		}
		r.decoder.Mend(r.now)
		r.receiver.Expire(r.now)
	}
}

func (r *rig) finish() {
	r.decoder.Flush(r.now)
	r.receiver.Flush()
}

func payloads(random *rand.Rand, count int) (all [][]byte) {
	for range count {
		payload := make([]byte, 188*(1+random.IntN(2)))
		for i := range 4 {
			payload[len(payload)-1-i] = byte(random.Uint32())
		}
		payload[0], payload[len(payload)-188] = 0x47, 0x47
		all = append(all, payload)
	}
	return all
}

// unmendable is the oracle: it crosses out each loss that is alone in its row or column, until none is.
func unmendable(m Matrix, lost map[int]bool) {
	isAlone := func(first, step, count int) bool {
		n := 0
		for i := range count {
			if lost[first+i*step] {
				n++
			}
		}
		return n == 1
	}
	for again := true; again; {
		again = false
		for i := range lost {
			if isAlone(i-i%m.cells()+i%m.Columns, m.Columns, m.Rows) || m.hasRows() && isAlone(i-i%m.Columns, 1, m.Columns) {
				delete(lost, i)
				again = true
			}
		}
	}
}

func TestAllThatCanBeMendedIs(t *testing.T) {
	for seed := range uint64(60) {
		random := rand.New(rand.NewPCG(seed, 1))
		m := Matrix{Columns: 1 + random.IntN(20)}
		m.Rows = min(4+random.IntN(17), maxCells/m.Columns)
		sent, lost := payloads(random, 1200/m.cells()*m.cells()), map[int]bool{}
		// Bursts at both ends, and at random well between them.
		for i := range m.Columns {
			lost[i], lost[len(sent)-1-i] = true, true
		}
		for range 40 {
			for i, first := random.IntN(m.Columns), 200+random.IntN(len(sent)-420); i >= 0; i-- {
				lost[first+i] = true
			}
		}
		r, dropped := newRig(), len(lost)
		r.play(m, sent, func(i int) bool { return lost[i] })
		r.finish()
		unmendable(m, lost)
		var want [][]byte
		for i, payload := range sent {
			if !lost[i] {
				want = append(want, payload)
			}
		}
		if !slices.EqualFunc(r.got, want, bytes.Equal) || r.missed != len(lost) || r.mended != dropped-len(lost) || r.malformed > 0 || r.absent {
			t.Errorf("seed %d, %v: %d out, %d missed, %d mended, %d malformed; want %d out of %d", seed, m, len(r.got), r.missed, r.mended, r.malformed, len(want), len(sent))
		}
	}
}

func TestARepairComesWithinTheExpectedTime(t *testing.T) {
	r, sent := newRig(), payloads(rand.New(rand.NewPCG(1, 1)), 1000)
	r.play(Matrix{10, 10}, sent, func(i int) bool { return i >= 500 && i < 510 })
	if r.mended != 10 || r.latest > r.expected+reachMargin*time.Millisecond || r.expected > 250*time.Millisecond {
		t.Errorf("%d mended, the latest after %v; %v was expected", r.mended, r.latest, r.expected)
	}
}

func TestAStreamWithoutParitiesIsNotHeldForThem(t *testing.T) {
	r := newRig()
	for i, payload := range payloads(rand.New(rand.NewPCG(1, 1)), 1220) {
		if r.now = r.now.Add(time.Millisecond); i != 1100 {
			r.receiver.Add(rtp.Packet{Sequence: uint16(i), Payload: payload}, r.now)
		}
		r.decoder.Mend(r.now)
		r.receiver.Expire(r.now)
	}
	if !r.absent || len(r.got) != 1219 {
		t.Errorf("%d datagrams out; told of the absence: %t", len(r.got), r.absent)
	}
}

// The headers are those of ffmpeg 5.1 for l=5:d=4.
func TestHeadersAreFFmpegs(t *testing.T) {
	e := NewEncoder(Matrix{5, 4})
	for i := range uint16(21) {
		e.Add(rtp.Packet{PayloadType: 33, Sequence: 0x0BD5 + i, Timestamp: 0xCECA5963, Payload: make([]byte, 1316)})
	}
	for want, datagram := range map[string][]byte{
		"CECA5963 00000000 0BD5 0000 80 000000 00000000 00 05 04 00": e.Columns.Take()[0],
		"CECA5963 00000000 0BD5 0524 A1 000000 CECA5963 40 01 05 00": e.Rows.Take()[0],
	} {
		got := hex.EncodeToString(datagram[:2]) + hex.EncodeToString(datagram[4:28])
		if len(datagram) != 1344 || !strings.EqualFold(got, "8060"+strings.ReplaceAll(want, " ", "")) {
			t.Errorf("%d bytes that start with %s, want %s", len(datagram), got, want)
		}
	}
}

func firstRow(sent [][]byte) []byte {
	e := NewEncoder(Matrix{4, 4})
	for i, payload := range sent[:4] {
		e.Add(rtp.Packet{Sequence: uint16(i), Payload: payload})
	}
	return e.Rows.Take()[0]
}

// receiveWith gives a parity to a stream that lacks its second datagram.
func receiveWith(sent [][]byte, parity []byte) *rig {
	r := newRig()
	for i, payload := range sent {
		if i != 1 {
			r.receiver.Add(rtp.Packet{Sequence: uint16(i), Payload: payload}, r.now)
		}
	}
	r.decoder.Add(parity, r.now)
	r.finish()
	return r
}

func TestMalformedParitiesAreCountedAndIgnored(t *testing.T) {
	sent := payloads(rand.New(rand.NewPCG(1, 1)), 6)
	good := firstRow(sent)
	with := func(at int, value byte) []byte { return slices.Concat(good[:at], []byte{value}, good[at+1:]) }
	for name, datagram := range map[string][]byte{
		"empty": nil, "only headers": good[:28], "cut": good[:100], "not RTP": with(0, 0x47), "a length beyond its end": with(14, 0x7F),
		"no E bit": with(16, 0), "a mask": with(18, 1), "not XOR": with(24, 0x48), "no offset": with(25, 0), "no count": with(26, 0),
		"too wide": with(25, 255), "no sync byte": with(28, 0x11),
	} {
		if r := receiveWith(sent, datagram); r.malformed != 1 || r.mended != 0 || len(r.got) != 5 {
			t.Errorf("%s: %d malformed, %d mended, %d out", name, r.malformed, r.mended, len(r.got))
		}
	}
	if r := receiveWith(sent, good); !slices.EqualFunc(r.got, sent, bytes.Equal) {
		t.Error("the good parity mends nothing")
	}
}

func FuzzDecoder(f *testing.F) {
	sent := payloads(rand.New(rand.NewPCG(1, 1)), 6)
	f.Add(firstRow(sent))
	f.Fuzz(func(t *testing.T, datagram []byte) {
		r := receiveWith(sent, datagram)
		rest := slices.Delete(slices.Clone(sent), 1, 2)
		for _, payload := range r.got {
			if len(rest) > 0 && bytes.Equal(payload, rest[0]) {
				rest = rest[1:]
			} else if !rtp.IsWholePackets(payload) {
				t.Errorf("%d bytes were made up that are not packets", len(payload))
			}
		}
		if len(rest) > 0 || len(r.got) > 5+r.mended {
			t.Errorf("%d datagrams that came are lost; %d out, %d mended", len(rest), len(r.got), r.mended)
		}
	})
}
