package scramble_test

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/internal/stream/scramble"
	"github.com/keyladder/keyladder/internal/testkit/tstest"
	"github.com/keyladder/keyladder/ts"
)

func inBubble(t *testing.T, name string, test func(*testing.T)) {
	t.Run(name, func(t *testing.T) { synctest.Test(t, test) })
}

func stated(d time.Duration) ca.StandIn { return ca.StandIn{Stated: true, Delay: d} }

func TestAStretchedPeriodKeepsItsKeyOnAir(t *testing.T) {
	for _, timing := range []ca.Timing{
		{DelayStart: -500 * ms, DelayStop: -500 * ms, PerMessage: 2},
		{DelayStop: -300 * ms, Lead: 1, PerMessage: 2},
		{DelayStart: -400 * ms, PerMessage: 1},
		{PerMessage: 1},
	} {
		inBubble(t, fmt.Sprint(timing.DelayStart, timing.Lead), func(t *testing.T) {
			healthy, absent := newOpenECMG(1, timing), newOpenECMG(2, ca.Timing{})
			in := &liveFeed{length: 8 * time.Second, beforeFrame: func(now time.Duration) { absent.away.Store(now > 500*ms && now < 6*time.Second) }}
			out := broadcast(t, newScrambler(t, scramble.Config{CryptoPeriod: time.Second}, healthy, absent), in)

			r := receive(t, out, in.Bytes, 1)
			if len(r.changes) < 3 || r.changes[1] < 6*time.Second || len(r.dark)+len(receive(t, out, in.Bytes, 2).dark) > 0 {
				t.Fatalf("keys change at %v, and it is dark at %v", r.changes, r.dark)
			}
			if lastOf(r.ecms[1]) < 5900*ms || r.ecms[2][0] < 6*time.Second || len(r.ecms[1]) < 49 {
				t.Errorf("the stretched period's ECM plays at %v, and the next from %v", r.ecms[1], r.ecms[2][0])
			}
		})
	}
}

func TestALeadCountsFromWhenTheECMLeaves(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		in := &liveFeed{length: 13 * time.Second}
		in.beforeFrame = func(now time.Duration) {
			// The bitrate is constant, but the null packets come together and seldom.
			for range 30 {
				if now%(900*ms) == 0 {
					in.Null(1)
				} else {
					in.Packet(0x12, false, nil, make([]byte, 184))
				}
			}
			if now%(100*ms) != 0 {
				in.Packet(0x12, false, nil, make([]byte, 184))
				in.Packet(0x12, false, nil, make([]byte, 184))
			}
		}
		system := newOpenECMG(1, ca.Timing{DelayStart: -time.Second, PerMessage: 1})
		r := receive(t, broadcast(t, newScrambler(t, scramble.Config{CryptoPeriod: 3 * time.Second}, system), in), in.Bytes, 1)
		if len(r.changes) < 3 || r.changes[0] < 3500*ms {
			t.Fatalf("keys change at %v, so no ECM had to wait", r.changes)
		}
		for i, change := range r.changes {
			if lead := change - r.ecms[uint32(i+1)][0]; lead < time.Second || lead > 1100*ms {
				t.Errorf("ECM %d has a lead of %v", i+1, lead)
			}
		}
	})
}

func TestNoPeriodIsShorterThanASystemAllows(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const least = 510 * ms // which is no multiple of the PCR's interval
		system := newOpenECMG(1, ca.Timing{MinPeriod: least})
		in := &liveFeed{length: 6 * time.Second, beforeFrame: func(now time.Duration) { system.emergencies.Store(uint64(now / (3 * time.Second))) }}
		r := receive(t, broadcast(t, newScrambler(t, scramble.Config{CryptoPeriod: 500 * ms}, system), in), in.Bytes, 1)
		for i, change := range r.changes[1:] {
			if length := change - r.changes[i]; length < least || length > least+tstest.FrameTime || len(r.changes) < 10 {
				t.Fatalf("keys change at %v", r.changes)
			}
		}
	})
}

func TestECMsStartAndStopByTheirDelays(t *testing.T) {
	for _, c := range []struct{ start, stop, criteriaStart, criteriaStop time.Duration }{
		{300 * ms, -400 * ms, 600 * ms, 200 * ms},
		{-200 * ms, -700 * ms, 0, -100 * ms},
		{500 * ms, 200 * ms, -800 * ms, -1000 * ms},
		{-300 * ms, 400 * ms, 200 * ms, 900 * ms},
	} {
		inBubble(t, fmt.Sprint(c), func(t *testing.T) {
			system := newOpenECMG(1, ca.Timing{DelayStart: c.start, DelayStop: c.stop, Repeat: tstest.FrameTime,
				CriteriaStart: stated(c.criteriaStart), CriteriaStop: stated(c.criteriaStop)})
			system.newCriteria = 2
			// This one's early ECMs make the scrambler decide before the first has played its own.
			early := newOpenECMG(2, ca.Timing{DelayStart: -1800 * ms})
			in := &liveFeed{length: 7 * time.Second}
			r := receive(t, broadcast(t, newScrambler(t, scramble.Config{CryptoPeriod: 2 * time.Second}, system, early), in), in.Bytes, 1)
			if len(r.changes) != 3 {
				t.Fatal("keys change at", r.changes)
			}
			for i, change := range r.changes {
				next, start, stop := uint32(i+1), c.start, c.stop
				if next == system.newCriteria {
					start, stop = c.criteriaStart, c.criteriaStop
				}
				wantNear(t, "a key change", change, time.Duration(next)*2*time.Second)
				wantNear(t, fmt.Sprint("the start of ECM ", next), r.ecms[next][0], change+start)
				wantNear(t, fmt.Sprint("the end of ECM ", i), lastOf(r.ecms[next-1]), change+min(start, stop))
			}
		})
	}
}

// firstScrambled notes when the first ECM and the first scrambled packet are written.
type firstScrambled struct {
	bytes.Buffer
	ecmAt, scrambledAt time.Time
	between, ecms      int // packets
}

func (w *firstScrambled) Write(packets []byte) (int, error) {
	for p := range tstest.Packets(packets) {
		switch {
		case !w.scrambledAt.IsZero():
		case p.Scrambling() != ts.Clear:
			w.scrambledAt = time.Now()
		case p.PID() == ts.NullPID:
			w.between++
		case p.PID() > channel.PID:
			if w.ecms++; w.ecms == 1 {
				w.ecmAt = time.Now()
			}
		}
	}
	return w.Buffer.Write(packets)
}

func TestTheFirstECMKeepsItsTransitionDelay(t *testing.T) {
	leading := ca.Timing{TransitionStart: stated(-500 * ms)}
	inBubble(t, "live", func(t *testing.T) {
		in, out := &liveFeed{length: 2 * time.Second}, new(firstScrambled)
		if err := newScrambler(t, scramble.Config{}, newOpenECMG(1, leading)).Run(t.Context(), in, out); err != nil {
			t.Fatal(err)
		}
		wantNear(t, "the first scrambled packet", out.scrambledAt.Sub(out.ecmAt), 500*ms)
		if r := receive(t, out.Bytes(), in.Bytes, 1); len(r.dark) > 0 || out.ecms < 5 || out.between > 0 || len(r.ecms[0]) < 24 {
			t.Errorf("%d ECMs and %d null packets lead in; ECMs play at %v", out.ecms, out.between, r.ecms)
		}
	})
	inBubble(t, "a padded file", func(t *testing.T) {
		in, out := (&tstest.Builder{Services: []tstest.Service{channel}, Nulls: 5}).Play(2*time.Second), new(firstScrambled)
		if err := newScrambler(t, scramble.Config{}, newOpenECMG(1, leading)).Run(t.Context(), bytes.NewReader(in), out); err != nil {
			t.Fatal(err)
		}
		wantNear(t, "by the bitrate, the first scrambled packet", 2*time.Second*time.Duration(out.between*ts.PacketSize)/time.Duration(len(in)), 500*ms)
		if r := receive(t, out.Bytes(), in, 1); len(r.dark) > 0 {
			t.Error("it is dark at", r.dark)
		}
	})
	inBubble(t, "late", func(t *testing.T) {
		in := &liveFeed{length: time.Second}
		out := broadcast(t, newScrambler(t, scramble.Config{}, newOpenECMG(1, ca.Timing{TransitionStart: stated(300 * ms)})), in)
		wantNear(t, "the first ECM", receive(t, out, in.Bytes, 1).ecms[0][0], 300*ms)
	})
}

func TestHealthySystemsMoveOnWithoutALostOne(t *testing.T) {
	for name, c := range map[string]struct {
		maxFreeze   *time.Duration
		emergencyAt time.Duration
		hangs       bool
		timing      ca.Timing
		movesOnAt   time.Duration // the second key change
	}{
		"after the bound":         {maxFreeze: new(1500 * ms), movesOnAt: 3500 * ms},
		"at once":                 {maxFreeze: new(0 * ms), movesOnAt: 2 * time.Second},
		"from one that hangs":     {maxFreeze: new(500 * ms), hangs: true, movesOnAt: 2500 * ms},
		"from one that is primed": {maxFreeze: new(500 * ms), timing: ca.Timing{Lead: 1, PerMessage: 1}, movesOnAt: 2500 * ms},
		"from an early one":       {maxFreeze: new(500 * ms), timing: ca.Timing{DelayStart: -200 * ms, PerMessage: 1}, movesOnAt: 2300 * ms},
		"in an emergency":         {emergencyAt: 3 * time.Second, movesOnAt: 3 * time.Second},
	} {
		inBubble(t, name, func(t *testing.T) {
			healthy, lost := newOpenECMG(1, ca.Timing{}), newOpenECMG(2, c.timing)
			scrambler := newScrambler(t, scramble.Config{CryptoPeriod: time.Second, MaxFreeze: c.maxFreeze}, healthy, lost)
			problems := map[time.Duration]string{}
			in := &liveFeed{length: 10 * time.Second, beforeFrame: func(now time.Duration) {
				gone := now > 500*ms && now < 7*time.Second
				lost.away.Store(gone && !c.hangs)
				lost.hangs.Store(gone && c.hangs)
				if now == c.emergencyAt && now > 0 {
					healthy.emergencies.Add(1)
				}
				if now == 6*time.Second || now == 8*time.Second {
					problems[now] = fmt.Sprint(scrambler.Report().Services[0].Problem)
				}
			}}
			out := broadcast(t, scrambler, in)

			r := receive(t, out, in.Bytes, 1)
			if wantNear(t, "the second key change", r.changes[1], c.movesOnAt); len(r.dark) > 0 || len(r.changes) < 8 {
				t.Errorf("for the healthy system keys change at %v, and it is dark at %v", r.changes, r.dark)
			}
			if !strings.Contains(problems[6*time.Second], "ECMG B is left out") || strings.Contains(problems[8*time.Second], "ECMG") {
				t.Error("the problems are", problems)
			}
			left := receive(t, out, in.Bytes, 2)
			if len(left.dark) == 0 || left.dark[0] < r.changes[1] || lastOf(left.dark) > 8500*ms {
				t.Errorf("the lost system's viewers are dark at %v", left.dark)
			}
			if stale := lastOf(left.ecms[1]); stale > r.changes[1] {
				t.Error("an ECM whose period is over plays until", stale)
			}
		})
	}
}

func TestNoKeyChangesWhenEverySystemIsLost(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		only := newOpenECMG(1, ca.Timing{})
		in := &liveFeed{length: 5 * time.Second, beforeFrame: func(now time.Duration) { only.away.Store(now > 500*ms) }}
		scrambler := newScrambler(t, scramble.Config{CryptoPeriod: time.Second, MaxFreeze: new(0 * ms)}, only)
		r := receive(t, broadcast(t, scrambler, in), in.Bytes, 1)
		problem := fmt.Sprint(scrambler.Report().Services[0].Problem)
		if !slices.Equal(r.changes, []time.Duration{time.Second}) || len(r.dark) > 0 || !strings.Contains(problem, "stretched for the ECMG A") {
			t.Errorf("keys change at %v; it is dark at %v; the problem is %q", r.changes, r.dark, problem)
		}
	})
}
