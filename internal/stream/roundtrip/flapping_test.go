package roundtrip

import (
	"errors"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/keyladder/keyladder/ts"
)

// resemblesLoss reports whether the counters at the start of after lack no more than a datagram.
func resemblesLoss(before, after []ts.Packet) bool {
	next, missing := map[ts.PID]uint8{}, 0
	for _, p := range before {
		next[p.PID()] = p.Continuity() + 1
	}
	for _, p := range after[:min(len(after), 30)] {
		if due, known := next[p.PID()]; known && p.PID() != ts.NullPID {
			missing += int((p.Continuity() - due) & 0x0F)
		}
		next[p.PID()] = p.Continuity() + 1
	}
	return missing <= 9
}

// twoFeeds returns one feed twice, a feed and its backup, or two unrelated feeds.
func (h *history) twoFeeds() (a, b []ts.Packet) {
	e := h.newEncoder()
	others := []*encoder{e.backup(), h.newEncoder()}
	a = e.run(220, 0)
	if other := h.IntN(3); other < len(others) {
		return a, others[other].run(220, 0)
	}
	return a, a
}

// flap goes to and fro between two streams, for a quarter of a second or more. It also
// returns the packets that nothing shows to be of another source than those before them.
func (h *history) flap(a, b []ts.Packet) (joined, hidden []ts.Packet) {
	const parts = 1000
	joined = slices.Clone(a[:len(a)/5])
	var last []ts.Packet
	for from, to := parts/5, 0; from < parts; from = to {
		if to = from + 60 + h.IntN(2)*h.IntN(parts/4); to > parts*4/5 {
			to = parts
		}
		a, b = b, a
		piece := a[len(a)*from/parts : len(a)*to/parts]
		if hidden = append(hidden, piece[:unseen(joined, piece)]...); resemblesLoss(joined, piece) {
			hidden = slices.Concat(hidden, last, piece)
		}
		joined, last = append(joined, piece...), piece
	}
	return joined, hidden
}

// eachFlapping is eachHistory for a check that reports whether a command was misled. The
// way back can pass for a late sign of the way there, so one history in 200 may be,
// and one more by the chance of its keys.
func eachFlapping(t *testing.T, isMisled func(*history) bool) {
	var all, misled atomic.Int64
	t.Cleanup(func() {
		if t.Logf("%d of %d histories were misled", misled.Load(), all.Load()); misled.Load() > 1+all.Load()/200 {
			t.Fail()
		}
	})
	eachHistory(t, 16, func(h *history) {
		if all.Add(1); isMisled(h) {
			h.Log("misled")
			misled.Add(1)
		}
	})
}

func TestHistoriesOfFlappingEncoders(t *testing.T) {
	eachFlapping(t, func(h *history) bool {
		in, hidden := h.flap(h.twoFeeds())
		h.markBlind(hidden)
		scrambled, first := h.scramble(in)
		if h.cfg.Services == nil {
			h.wantNoLeak(scrambled)
		}
		back, second := h.descramble(scrambled)
		lost, wrong := h.judge(in, back)
		if lost+wrong > 0 && errors.Join(first.err, second.err) == nil {
			h.Fatalf("%d lost and %d wrong, and no error", lost, wrong)
		}
		return wrong > 0 || slices.ContainsFunc(scrambled, h.isLeak)
	})
}

func TestHistoriesOfFlappingScramblers(t *testing.T) {
	eachFlapping(t, func(h *history) bool {
		inA, inB := h.twoFeeds()
		a, _ := h.scramble(inA)
		b, _ := h.scramble(inB)
		delivered, hidden := h.flap(a, b)
		back, r := h.descramble(delivered)
		_, wrong := h.judge(nil, back)
		if wrong > len(hidden) && r.err == nil {
			h.Fatalf("%d wrong, of %d that nothing showed, and no error\n%s", wrong, len(hidden), r.log)
		}
		return wrong > len(hidden)
	})
}
