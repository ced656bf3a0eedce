package descramble

import (
	"log/slog"
	"testing"

	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/internal/stream/psi"
	"github.com/keyladder/keyladder/klad"
	"github.com/keyladder/keyladder/ts"
)

func TestChoiceOfKeyInEachPhase(t *testing.T) {
	const none, previous, current, next klad.Slot = 0, 1, 2, 3
	for _, c := range []struct {
		from      phase
		mark      ts.Scrambling
		straggler bool
		want      klad.Slot
		to        phase
	}{
		{inPeriod, ts.EvenKey, false, current, inPeriod},
		{inPeriod, ts.OddKey, false, next, nextPeriod},
		{inPeriod, ts.OddKey, true, previous, inPeriod},
		{beforeECM, ts.OddKey, false, previous, beforeECM},
		{nextPeriod, ts.OddKey, true, next, nextPeriod},
		{nextPeriod, ts.EvenKey, true, current, nextPeriod},
		{nextPeriod, ts.EvenKey, false, none, expired},
		{expired, ts.OddKey, false, none, expired},
	} {
		src := source{phase: c.from,
			previous: ecm{open: true, keys: ca.Keys{Period: 3, Current: previous}},
			latest:   ecm{open: true, keys: ca.Keys{Period: 4, Current: current, Next: next, HasNext: true}}}
		if slot, _, _ := src.choose(c.mark, c.straggler, position{}); slot != c.want || src.phase != c.to {
			t.Errorf("%+v: slot %d in phase %d", c, slot, src.phase)
		}
	}
}

func TestTheAuditTellsAWrongKeyFromDamage(t *testing.T) {
	good, flipped, noise := []byte{0, 0, 1}, []byte{0, 4, 1}, []byte{0x5A, 0xC3, 0x17}
	for name, c := range map[string]struct {
		starts [][]byte
		want   uint64
	}{
		"a wrong key":       {[][]byte{good, good, noise, noise}, 5},
		"a bit error":       {[][]byte{good, good, flipped}, 0},
		"one damaged start": {[][]byte{good, good, noise, good}, 0},
		"no PES at all":     {[][]byte{noise, good, noise, good, noise, noise}, 0},
	} {
		a := audit{wrong: map[ts.PID]bool{}}
		var checkpoints []checkpoint
		for _, start := range c.starts {
			checkpoints = append(checkpoints, checkpoint{pid: 0x100, start: start, since: 5})
		}
		for i := range checkpoints {
			a.check(checkpoints[i:])
		}
		if got := a.take()[0x100].packets; got != c.want || a.alarm.Load() != (got > 0) {
			t.Errorf("%s: %d packets count as wrong, not %d", name, got, c.want)
		}
	}
}

type carelessClient struct{ ca.Client }

func (carelessClient) Release(ca.Keys) {}

// After a gap, the packets of a period can be seen for the first time just before it ends.
func TestOnlyAPacketOutOfStepIsAStraggler(t *testing.T) {
	const previous, current, next klad.Slot = 1, 2, 3
	for counter, want := range map[uint8]klad.Slot{6: next, 14: previous} {
		s := newStage(Config{Log: slog.New(slog.DiscardHandler)}, psi.Selection{})
		s.cfg.Client = carelessClient{}
		src := &source{
			chain:    1,
			previous: ecm{open: true, keys: ca.Keys{Period: 0, Current: previous}},
			latest:   ecm{open: true, keys: ca.Keys{Period: 1, Current: current, Next: next, HasNext: true}},
		}
		pid := &pidState{sources: []*source{src}, chain: 1, period: 1, mark: ts.OddKey, continuity: 5}
		p := make(ts.Packet, ts.PacketSize)
		p.SetScrambling(ts.EvenKey)
		p.SetContinuity(counter)
		if s.chooseSlot(p, pid); pid.slot != want {
			t.Errorf("counter %d after 5 got slot %d, not %d", counter, pid.slot, want)
		}
	}
}
