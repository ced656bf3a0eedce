package scramble_test

import (
	"bytes"
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/internal/stream/scramble"
	"github.com/keyladder/keyladder/internal/testkit/tstest"
	"github.com/keyladder/keyladder/klad"
	"github.com/keyladder/keyladder/ts"
)

// A wallSchedule has periods of a second, by a clock that is wrong by so much.
type wallSchedule time.Duration

func (w wallSchedule) At(_, held time.Duration) (uint32, time.Duration) {
	t := time.Duration(time.Now().UnixNano()) + time.Duration(w) - held
	return uint32(t / time.Second), t % time.Second
}

func (wallSchedule) Period(service uint16, number uint32) ca.Period {
	return ca.Period{Number: number, Algorithm: klad.CISSA, Seed: klad.Seed{byte(service), byte(number), byte(number >> 8)}}
}

// runPair scrambles a live feed twice. The second scrambler's clock is wrong, and it starts late.
func runPair(t *testing.T, clockError, late time.Duration, feed func() *liveFeed) (clear []byte, outputs [2][]byte) {
	var both sync.WaitGroup
	for i := range outputs {
		in, system := feed(), newOpenECMG(1, ca.Timing{})
		system.timing.MaxCompute = 0
		scrambler := newScrambler(t, scramble.Config{CryptoPeriod: time.Second, Schedule: wallSchedule(time.Duration(i) * clockError)}, system)
		both.Go(func() {
			for i == 1 && in.now < late {
				_, _ = in.Read(make([]byte, 1<<16))
			}
			var out bytes.Buffer
			if err := scrambler.Run(t.Context(), in, &out); err != nil {
				t.Error(err)
			}
			if outputs[i] = out.Bytes(); i == 0 {
				clear = in.Bytes
			}
		})
	}
	both.Wait()
	return clear, outputs
}

// cutsOf returns where each video packet starts, the last first.
func cutsOf(out []byte) (cuts []int) {
	for i, p := range slices.Collect(tstest.Packets(out)) {
		if p.PID() == channel.PCRPID {
			cuts = append(cuts, i*ts.PacketSize)
		}
	}
	slices.Reverse(cuts)
	return cuts
}

func TestASwitchWithinAPairCostsHardwareNothing(t *testing.T) {
	for _, c := range []struct {
		clockError, late time.Duration
		works            bool
	}{
		{0, 0, true},
		{250 * ms, 800 * ms, true},
		{-250 * ms, 1100 * ms, true},
		{800 * ms, 0, false},
	} {
		inBubble(t, fmt.Sprint(c), func(t *testing.T) {
			clear, outputs := runPair(t, c.clockError, c.late, func() *liveFeed { return &liveFeed{length: 2600 * ms} })
			cuts, dark := [2][]int{cutsOf(outputs[0]), cutsOf(outputs[1])}, 0
			for at := 0; at < len(cuts[1]); at += 9 {
				// To the second, and back a little later.
				back := max(at-41, 0)
				switched := slices.Concat(outputs[0][:cuts[0][at]], outputs[1][cuts[1][at]:cuts[1][back]], outputs[0][cuts[0][back]:])
				dark += len(receive(t, switched, clear, 1).dark)
			}
			if (dark == 0) != c.works {
				t.Errorf("%d packets are dark", dark)
			}
		})
	}
}

func TestAPairGoesOnAfterAPauseOfItsInput(t *testing.T) {
	inBubble(t, "for an odd number of periods", func(t *testing.T) {
		clear, outputs := runPair(t, 0, 2500*ms, func() *liveFeed {
			return &liveFeed{length: 4 * time.Second, beforeFrame: func(now time.Duration) {
				if now == 1600*ms {
					time.Sleep(time.Minute + time.Second)
				}
			}}
		})
		late := tstest.Only(outputs[1], channel.PCRPID)
		if r := receive(t, outputs[0], clear, 1); len(r.dark) > 0 || !bytes.HasSuffix(tstest.Only(outputs[0], channel.PCRPID), late) {
			t.Errorf("it is dark at %v, or differs from a scrambler that started after the pause", r.dark)
		}
	})
}
