package transport

import (
	"bytes"
	"context"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/keyladder/keyladder/internal/testkit/tstest"
	"github.com/keyladder/keyladder/ts"
)

// A recorder is a network that notes when each datagram was sent.
type recorder struct {
	start  time.Time
	stream []byte
	times  []time.Duration
	short  int // datagrams of under 7 packets
}

func (r *recorder) send(datagrams [][]byte) error {
	for _, datagram := range datagrams {
		r.stream, r.times = append(r.stream, datagram...), append(r.times, time.Since(r.start))
		if len(datagram) != fullDatagram {
			r.short++
		}
	}
	return nil
}

func (*recorder) Close() error { return nil }

// gaps returns the shortest and longest time between datagrams, after the first few.
func (r *recorder) gaps() (shortest, longest time.Duration) {
	var gaps []time.Duration
	for i := 10; i < len(r.times)-10; i++ {
		gaps = append(gaps, r.times[i]-r.times[i-1])
	}
	return slices.Min(gaps), slices.Max(gaps)
}

func testPacer(ctx context.Context, file bool) (*pacer, *recorder) {
	r := &recorder{start: time.Now()}
	return &pacer{link: newLink(ctx, Options{}, &Counters{}, "test", ""), out: &packer{sender: r, size: fullDatagram}, hold: file, drained: new(atomic.Bool)}, r
}

func writeAll(t *testing.T, p *pacer, stream []byte) {
	t.Helper()
	for chunk := range slices.Chunk(stream, 500*ts.PacketSize) {
		if _, err := p.Write(chunk); err != nil {
			t.Fatal(err)
		}
	}
}

func finish(t *testing.T, p *pacer, r *recorder, stream []byte, want time.Duration) {
	t.Helper()
	if err := p.Close(); err != nil || !bytes.Equal(r.stream, stream) {
		t.Fatalf("the stream has changed: %v", err)
	}
	if took := time.Since(r.start); (took - want).Abs() > want/100 {
		t.Errorf("sending took %v, want %v", took, want)
	}
}

// tv makes 35 packets each 20 ms, and so a datagram each 4 ms.
func tv() *tstest.Builder {
	return &tstest.Builder{Services: []tstest.Service{tstest.TV(1, 0x100)}, Nulls: 30}
}

func TestPacingIsEvenAcrossWrapsAndJumps(t *testing.T) {
	for name, file := range map[string]bool{"file": true, "pipe": false} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				b := tv()
				for _, ticks := range []uint64{ts.PCRCycle - ts.PCRRate, 3600 * ts.PCRRate, 0} {
					b.Ticks = ticks
					b.Play(2 * time.Second)
				}
				p, r := testPacer(t.Context(), file)
				writeAll(t, p, b.Bytes)
				finish(t, p, r, b.Bytes, 6*time.Second)
				shortest, longest := r.gaps()
				if longest > 5*time.Millisecond || file && (shortest < 3*time.Millisecond || r.short > 1) {
					t.Errorf("datagrams are %v to %v apart and %d are short; want full ones 4ms apart", shortest, longest, r.short)
				}
			})
		})
	}
}

// https://github.com/tsduck/tsduck/issues/382
func TestPacingOutlastsTwoPCRCycles(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const hours = 54
		var b tstest.Builder
		for range hours * 3600 / 4 {
			b.Packet(0x100, false, b.PCRField(), nil)
			b.Ticks += 4 * ts.PCRRate
		}
		p, r := testPacer(t.Context(), true)
		writeAll(t, p, b.Bytes)
		finish(t, p, r, b.Bytes, hours*time.Hour)
		if shortest, longest := r.gaps(); longest-shortest > time.Millisecond {
			t.Errorf("datagrams are %v to %v apart", shortest, longest)
		}
	})
}

// https://github.com/tsduck/tsduck/issues/1630
func TestPacingDoesNotRaceAfterAPause(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		stream := tv().Play(4 * time.Second)
		half := len(stream) / 2 / ts.PacketSize * ts.PacketSize
		p, r := testPacer(t.Context(), false)
		writeAll(t, p, stream[:half])
		if len(r.stream) != half {
			t.Errorf("%d bytes are held during the pause", half-len(r.stream))
		}
		time.Sleep(5 * time.Minute)
		r.start = time.Now()
		writeAll(t, p, stream[half:])
		finish(t, p, r, stream, 2*time.Second)
	})
}

func TestPacingKeepsUpWithALiveWriterWhoseClockIsFast(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, r := testPacer(t.Context(), false)
		p.drained.Store(true)
		b := tv()
		for frame := range time.Duration(3000) {
			due := frame * tstest.FrameTime * 999 / 1000
			if late := time.Since(r.start) - due; late > tstest.FrameTime {
				t.Fatalf("after %v the writer is held up by %v", due, late)
			}
			time.Sleep(due - time.Since(r.start))
			b.Bytes = b.Bytes[:0]
			b.Frame()
			writeAll(t, p, b.Bytes)
		}
	})
}

func TestPacingWithoutTimeStamps(t *testing.T) {
	var b tstest.Builder
	for range 10000 {
		b.Packet(0x100, true, nil, []byte{0, 0xFF})
	}
	for stated, bitrate := range map[int]int{0: guessedBitrate, 1e6: 1e6} {
		synctest.Test(t, func(t *testing.T) {
			p, r := testPacer(t.Context(), true)
			p.clock.Bitrate = stated
			writeAll(t, p, b.Bytes)
			finish(t, p, r, b.Bytes, time.Duration(len(b.Bytes))*8*time.Second/time.Duration(bitrate))
		})
	}
}

func TestAStopSendsTheRestSoonAndGently(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		p, r := testPacer(ctx, true)
		stream := tv().Play(time.Minute)
		writeAll(t, p, stream)
		if err := p.Close(); err != nil || !bytes.Equal(r.stream, stream) || time.Since(r.start) > 2500*time.Millisecond {
			t.Errorf("%d of %d bytes in %v, after being told to stop at 1s: %v", len(r.stream), len(stream), time.Since(r.start), err)
		}
		if took := r.times[450] - r.times[250]; took < 150*time.Millisecond {
			t.Errorf("the first 200 datagrams after the stop went in %v", took)
		}
	})
}
