package twopath

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/keyladder/keyladder/internal/transport/playout"
	"github.com/keyladder/keyladder/internal/transport/rtp"
)

const (
	ms      = time.Millisecond
	spacing = 2 * ms // between datagrams
	second  = int(time.Second / spacing)
)

// A sender puts datagrams on one path. Their payloads count up from first.
type sender struct {
	path, first, count int
	delay              time.Duration
	source             uint32
	offset             uint16 // from payload to sequence number
	bare               bool
	isLost             func(n int) bool
}

func between(from, to int) func(int) bool { return func(n int) bool { return n >= from && n < to } }

type result struct {
	numbers        []int
	breaks         []int // the numbers that follow one
	missed         int
	lost           [2]int
	switches       int
	longestSilence time.Duration // of the output, after its first second
}

// play runs senders through two receivers, a merger and a queue, as an input does.
func play(senders ...sender) (r result) {
	type arrival struct {
		at time.Duration
		n  int
		*sender
	}
	var arrivals []arrival
	for i, s := range senders {
		for n := s.first; n < s.first+s.count; n++ {
			if s.isLost == nil || !s.isLost(n) {
				arrivals = append(arrivals, arrival{s.delay + time.Duration(n-s.first)*spacing, n, &senders[i]})
			}
		}
	}
	slices.SortStableFunc(arrivals, func(a, b arrival) int { return cmp.Compare(a.at, b.at) })
	log, queue, start := slog.New(slog.DiscardHandler), playout.NewEven(), time.Now()
	m := New(Config{Log: log, Hold: 100 * ms, Deliver: queue.Put, Expect: queue.Expect,
		Lost: func(path, n int) { r.lost[path] += n }, Switched: func() { r.switches++ }})
	var receivers [2]*rtp.Receiver
	for i := range receivers {
		receivers[i] = rtp.NewReceiver(log, func(piece playout.Piece) { m.Add(i, piece) })
	}
	var lastOut time.Duration
	for at, end := time.Duration(0), arrivals[len(arrivals)-1].at+4*time.Second; at < end; at += ms {
		now := start.Add(at)
		queue.Advance(now)
		for ; len(arrivals) > 0 && arrivals[0].at <= at; arrivals = arrivals[1:] {
			a := arrivals[0]
			if payload := binary.BigEndian.AppendUint32(nil, uint32(a.n)); a.bare {
				m.Add(a.path, playout.Piece{Data: payload, Arrived: now})
			} else {
				receivers[a.path].Add(rtp.Packet{Sequence: uint16(a.n) + a.offset, Source: a.source, Payload: payload}, now)
			}
		}
		receivers[0].Expire(now)
		receivers[1].Expire(now)
		m.Advance(now)
		for word := make([]byte, 4); queue.Read(word) > 0; lastOut = at {
			n := int(binary.BigEndian.Uint32(word))
			if r.numbers, r.missed = append(r.numbers, n), r.missed+queue.Event().Missed; queue.Event().Broke {
				r.breaks = append(r.breaks, n)
			}
			if len(r.numbers) > second {
				r.longestSilence = max(r.longestSilence, at-lastOut)
			}
		}
	}
	return r
}

// runs writes the numbers as ranges.
func (r result) runs() (text string) {
	for i, n := range r.numbers {
		if i == 0 || r.numbers[i-1] != n-1 {
			text += fmt.Sprintf(" %d-", n)
		}
		if i == len(r.numbers)-1 || r.numbers[i+1] != n+1 {
			text += fmt.Sprint(n)
		}
	}
	return fmt.Sprintf("out%s, breaks %v, missed %d", text, r.breaks, r.missed)
}

func TestLossOnOnePathAtATimeLosesNothing(t *testing.T) {
	const first, count = 63000, 12 * second
	for seed := range uint64(40) {
		random := rand.New(rand.NewPCG(seed, 7))
		loser, dropped := map[int]int{}, [3]int{} // the path that loses a datagram, from 1
		for n := first; n < first+count; {
			path, length := random.IntN(3), 1+random.IntN([]int{2, 20, 300, 3 * second}[random.IntN(4)])
			if n == first { // a path that is down for long at the start is not waited for
				length = min(length, 20)
			}
			for ; length > 0 && n < first+count; length, n = length-1, n+1 {
				loser[n] = path
				dropped[path]++
			}
		}
		var senders [2]sender
		for i := range senders {
			senders[i] = sender{path: i, first: first, count: count, source: 7, isLost: func(n int) bool { return loser[n] == i+1 }}
		}
		senders[random.IntN(2)].delay = []time.Duration{0, MaxSkew, time.Duration(random.IntN(450)) * ms}[seed%3]
		r := play(senders[:]...)
		if got, want := r.runs(), fmt.Sprintf("out %d-%d, breaks [], missed 0", first, first+count-1); got != want || r.switches > 0 {
			t.Errorf("seed %d: got %s, and %d switches", seed, got, r.switches)
		}
		if r.lost[0] > dropped[1] || r.lost[1] > dropped[2] {
			t.Errorf("seed %d: %v counted as lost, of %v", seed, r.lost, dropped[1:])
		}
	}
}

func TestEitherPathCanFailAndReturnUnseen(t *testing.T) {
	for _, late := range []int{0, 1} {
		senders := []sender{
			{path: 0, count: 20 * second, isLost: between(3*second, 6*second)},
			{path: 1, count: 20 * second, isLost: between(9*second, 20*second)},
		}
		senders[late].delay = MaxSkew
		r := play(senders...)
		if r.runs() != "out 0-9999, breaks [], missed 0" || r.longestSilence > spacing {
			t.Errorf("path %d late: %s, with a pause of %v", late, r.runs(), r.longestSilence)
		}
		if r.lost[0] != 3*second || r.lost[1] < 9*second || r.lost[1] > 11*second {
			t.Errorf("path %d late: %v counted as lost", late, r.lost)
		}
	}
}

func TestCases(t *testing.T) {
	const other, s = 1 << 16, second // other has the same sequence numbers
	even, odd := func(n int) bool { return n%2 == 0 }, func(n int) bool { return n%2 == 1 }
	restart := func(path int, delay time.Duration, source uint32, isLost func(int) bool) []sender {
		return []sender{
			{path: path, count: 2 * s, delay: delay, isLost: isLost},
			{path: path, first: 2 * s, count: 2 * s, delay: delay + 2*time.Second, source: source, offset: 40000, isLost: isLost},
		}
	}
	for name, test := range map[string]struct {
		senders []sender
		want    string
	}{
		"no datagram comes by both": {
			[]sender{{count: 4 * s, isLost: odd}, {path: 1, count: 4 * s, delay: 300 * ms, isLost: even}},
			"out 0-1999, breaks [], missed 0"},
		"both lose the same": {
			[]sender{{count: 4 * s, isLost: between(700, 710)}, {path: 1, count: 4 * s, delay: 200 * ms, isLost: between(705, 720)}},
			"out 0-704 710-1999, breaks [], missed 5"},
		"only the first ever comes": {
			[]sender{{count: 4 * s, isLost: between(700, 701)}},
			"out 0-699 701-1999, breaks [], missed 1"},
		"only the second ever comes": {
			[]sender{{path: 1, count: 4 * s}},
			"out 0-1999, breaks [], missed 0"},
		"the sender starts again with another SSRC": {
			slices.Concat(restart(0, 0, 9, between(990, 1010)), restart(1, 400*ms, 9, nil)),
			"out 0-1999, breaks [1000], missed 0"},
		"the sender starts again with the same SSRC": {
			slices.Concat(restart(0, 400*ms, 0, between(990, 1010)), restart(1, 0, 0, between(500, 510))),
			"out 0-1999, breaks [1000], missed 0"},
		"another stream is a backup": {
			[]sender{{count: 2 * s, delay: 10 * ms, isLost: between(5, 6)}, {path: 1, first: other, count: 6 * s, source: 9}},
			"out 0-4 6-999 66541-68535, breaks [66541], missed 1"},
		"so is one with the same SSRC and numbers": {
			[]sender{{count: 2 * s, delay: 10 * ms, isLost: between(5, 6)}, {path: 1, first: other, count: 6 * s}},
			"out 0-4 6-999 66541-68535, breaks [66541], missed 1"},
		"so is one with the same SSRC and distant numbers": {
			[]sender{{count: 2 * s, isLost: between(5, 6)}, {path: 1, first: other, count: 6 * s, offset: 20000}},
			"out 0-4 6-999 66535-68535, breaks [66535], missed 1"},
		"the first is taken back": {
			[]sender{{count: 10 * s, bare: true, isLost: between(s, 4*s)}, {path: 1, first: other, count: 10 * s, delay: ms, bare: true}},
			"out 0-499 66035-69035 3500-4999, breaks [66035 3500], missed 0"},
		"a short silence is no reason to switch": {
			[]sender{{count: 4 * s, bare: true, isLost: between(s, 2*s-10)}, {path: 1, first: other, count: 4 * s, delay: ms, bare: true}},
			"out 0-499 990-1999, breaks [], missed 0"},
	} {
		if got := play(test.senders...).runs(); got != test.want {
			t.Errorf("%s:\n got %s\nwant %s", name, got, test.want)
		}
	}
}
