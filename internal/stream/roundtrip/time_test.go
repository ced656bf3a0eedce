package roundtrip

import (
	"bytes"
	"encoding/binary"
	"io"
	"slices"
	"testing"
	"time"

	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/internal/stream/descramble"
	"github.com/keyladder/keyladder/internal/stream/scramble"
	"github.com/keyladder/keyladder/internal/testkit/tstest"
	"github.com/keyladder/keyladder/ts"
)

var twoSeconds = scramble.Config{CryptoPeriod: 2 * time.Second}

// timesOf returns the stream time of each packet that match accepts.
func timesOf(stream []byte, match func(ts.Packet) bool) (times []time.Duration) {
	var clock ts.Clock
	for p := range tstest.Packets(stream) {
		if clock.Observe(p); match(p) {
			times = append(times, clock.Now())
		}
	}
	return times
}

func longestGap(stream []byte, pid ts.PID) (gap time.Duration) {
	times := timesOf(stream, func(p ts.Packet) bool { return p.PID() == pid })
	for i, at := range times[1:] {
		gap = max(gap, at-times[i])
	}
	return gap
}

// https://github.com/tsduck/tsduck/issues/382, https://github.com/tsduck/tsduck/issues/1630
func TestTwelveSecondsChangeKeyFiveTimes(t *testing.T) {
	const second = ts.PCRRate
	for name, halfway := range map[string]func(*tstest.Builder){
		"plain":         func(*tstest.Builder) {},
		"jump ahead":    func(b *tstest.Builder) { b.Ticks += 600 * second },
		"jump back":     func(b *tstest.Builder) { b.Ticks -= 4 * second },
		"PCRs stop":     func(b *tstest.Builder) { b.NoPCR = true },
		"PCR PID moves": func(b *tstest.Builder) { b.Services[0].PCRPID = audio },
	} {
		for _, start := range []uint64{0, ts.PCRCycle - 3*second} {
			t.Run(name, func(t *testing.T) {
				b := builder(one)
				b.Ticks = start
				b.Play(5 * time.Second)
				halfway(b)
				scrambled, _ := roundTrip(t, twoSeconds, b.Play(7*time.Second), video, audio)
				if n := keyChanges(scrambled, video); n != 5 {
					t.Errorf("%d key changes", n)
				}
			})
		}
	}
}

func TestTimeGoesOnWhenAMultiplexIsReplaced(t *testing.T) {
	b := builder(one, two, tstest.TV(3, 0x300), tstest.TV(4, 0x400), tstest.TV(5, 0x500))
	b.Play(time.Second)
	b.Services, b.PATVersion, b.Ticks = []tstest.Service{tstest.TV(6, 0x600)}, 1, 1<<35
	scrambled, _ := roundTrip(t, twoSeconds, b.Play(11*time.Second), video, 0x601)
	if n := keyChanges(scrambled, 0x601); n != 5 {
		t.Errorf("%d key changes", n)
	}
}

func TestTimeWithoutPCRs(t *testing.T) {
	b := builder(one)
	b.NoPCR = true
	in := b.Play(12 * time.Second)
	scrambled, _ := roundTrip(t, twoSeconds, in, video, audio)
	for p := range tstest.Packets(in) {
		if _, ok := p.StreamID(); ok {
			p.Payload()[7] = 0 // no time stamp
		}
	}
	byBitrate, _ := roundTrip(t, scramble.Config{CryptoPeriod: 2 * time.Second, Bitrate: len(in) * 8 / 12}, in, video, audio)
	if a, b := keyChanges(scrambled, video), keyChanges(byBitrate, video); a != 5 || b != 5 {
		t.Errorf("%d key changes by PTS and %d by bitrate", a, b)
	}
}

func TestTwoCyclesOfThePCR(t *testing.T) {
	b := builder(one)
	b.Tables()
	for range 54 * 120 {
		b.PES(video, 0xE0, b.PCRField(), 1)
		b.Ticks += 30 * ts.PCRRate
	}
	scrambled, _ := roundTrip(t, scramble.Config{CryptoPeriod: time.Hour}, b.Bytes, video)
	if n := keyChanges(scrambled, video); n != 53 {
		t.Errorf("%d key changes in 54 hours", n)
	}
}

// https://github.com/tsduck/tsduck/issues/650
func TestECMsComeWithOrWithoutNullPackets(t *testing.T) {
	for _, nulls := range []int{0, 2} {
		b := builder(one)
		b.Nulls = nulls
		scrambled, _ := roundTrip(t, twoSeconds, b.Play(5*time.Second), video)
		pid := ecmPID(t, scrambled, one)
		if n, gap := len(tstest.Sections(scrambled, pid)), longestGap(scrambled, pid); n < 47 || n > 53 || gap > 400*time.Millisecond {
			t.Errorf("with %d nulls a frame, %d ECMs up to %v apart", nulls, n, gap)
		}
	}
}

func TestConstantBitrateKeepsEveryPlace(t *testing.T) {
	svc := one
	svc.Descriptors = padding(155) // our descriptor makes it two packets
	b := builder(svc)
	for frame := range 250 {
		start := len(b.Bytes)
		b.Frame()
		if frame%5 == 0 {
			b.Tables()
		}
		room := 12 - (len(b.Bytes)-start)/ts.PacketSize
		if frame%100 >= 70 { // a large picture leaves no room for 600 ms
			b.PES(video, 0xE0, nil, room)
		} else {
			b.Null(room)
		}
	}
	in := b.Bytes[:len(b.Bytes)]
	scrambled, back := roundTrip(t, twoSeconds, in, video, audio)
	for _, out := range [][]byte{scrambled, back} {
		opening := slices.IndexFunc(slices.Collect(tstest.Packets(out)), func(p ts.Packet) bool { return p.PID() == video }) * ts.PacketSize
		if len(out)-opening != len(in) {
			t.Fatalf("%d packets follow the opening, not %d", (len(out)-opening)/ts.PacketSize, len(in)/ts.PacketSize)
		}
		for at := 0; at < len(in); at += ts.PacketSize {
			if was, is := ts.Packet(in[at:]).PID(), ts.Packet(out[opening+at:]).PID(); was != is && was != ts.NullPID && was != svc.PID {
				t.Fatalf("packet %d is on %v, not %v", at/ts.PacketSize, is, was)
			}
		}
	}
}

func TestJoinAnywhere(t *testing.T) {
	b := builder(one)
	b.Nulls = 1
	in := b.Play(4 * time.Second)
	scrambled := scrambleAll(t, scramble.Config{CryptoPeriod: time.Second}, in).ok(t)
	for from := 0; from < len(scrambled)*3/4; from += 7*ts.PacketSize + 1 {
		got := tstest.Only(descrambleAll(t, descramble.Config{}, scrambled[from:]).ok(t), video)
		offered := tstest.Only(scrambled[(from+ts.PacketSize-1)/ts.PacketSize*ts.PacketSize:], video)
		// At worst the key of the last 100 ms of a period is not sent again.
		if !bytes.HasSuffix(tstest.Only(in, video), got) || len(got) < len(offered)-24*ts.PacketSize {
			t.Fatalf("joined at byte %d: %d of %d bytes of video, or wrong ones", from, len(got), len(offered))
		}
	}
}

// changeTimes returns when the video's parity changes, and when each ECM first appears.
func changeTimes(t *testing.T, scrambled []byte) (keys, ecms []time.Duration) {
	mark, pid, number := ts.EvenKey, ecmPID(t, scrambled, one), uint32(0)
	keys = timesOf(scrambled, func(p ts.Packet) (changed bool) {
		if p.PID() == video {
			changed, mark = p.Scrambling() != mark, p.Scrambling()
		}
		return changed
	})
	ecms = timesOf(scrambled, func(p ts.Packet) (changed bool) {
		if p.PID() == pid {
			n := binary.BigEndian.Uint32(p[8:])
			changed, number = int32(n) > int32(number), n
		}
		return changed && number > 0
	})
	return keys, ecms
}

func TestDelayStartOfAnECMG(t *testing.T) {
	in := builder(one).Play(7 * time.Second)
	for _, timing := range []ca.Timing{
		{DelayStart: 200 * time.Millisecond, Lead: 1, PerMessage: 2},
		{DelayStart: -600 * time.Millisecond, Lead: 0, PerMessage: 1},
		{DelayStart: 0, Lead: 1, PerMessage: 1},
	} {
		system := newPlainSystem()
		system.timing, system.timing.MaxCompute = timing, time.Second
		keys, ecms := changeTimes(t, scrambleAll(t, withSystem(twoSeconds, system), in).ok(t))
		if !slices.Equal(keys, []time.Duration{2 * time.Second, 4 * time.Second, 6 * time.Second}) || len(ecms) != 3 {
			t.Fatalf("%+v: keys change at %v, ECMs at %v", timing, keys, ecms)
		}
		for i := range keys {
			if (ecms[i] - keys[i] - timing.DelayStart).Abs() > tstest.FrameTime {
				t.Errorf("%+v: keys change at %v, ECMs at %v", timing, keys, ecms)
			}
		}
	}
}

func TestKeysNeverChangeAheadOfTheirECM(t *testing.T) {
	in := builder(one).Play(9 * time.Second)
	system := newPlainSystem()
	system.timing.MaxCompute, system.fail = time.Second, func(number uint32) bool { return number == 2 }
	r := scrambleAll(t, withSystem(twoSeconds, system), in)
	checkRoundTrip(t, in, r.ok(t), descrambleAll(t, descramble.Config{}, r.out).ok(t), video, audio)
	if wantText(t, r.log, "stretched", "out of order"); keyChanges(r.out, video) != 1 {
		t.Errorf("%d key changes", keyChanges(r.out, video))
	}

	system.fail = func(uint32) bool { return true }
	if r := scrambleAll(t, withSystem(twoSeconds, system), in); r.err == nil || len(r.out) > 0 {
		t.Errorf("with no ECM at all, wrote %d bytes and ended with %v", len(r.out), r.err)
	}
}

type readerFunc func() error

func (f readerFunc) Read([]byte) (int, error) { return 0, f() }

func TestEmergencyRetiresTheSeedsGivenOut(t *testing.T) {
	b := builder(one)
	half := len(b.Play(2 * time.Second))
	in := b.Play(2 * time.Second)
	system := newPlainSystem()
	alarm := readerFunc(func() error { system.emergencies.Add(1); return io.EOF })
	scrambled := scrambleFrom(t, withSystem(scramble.Config{Threads: 1}, system),
		io.MultiReader(bytes.NewReader(in[:half]), alarm, bytes.NewReader(in[half:]))).ok(t)
	checkRoundTrip(t, in, scrambled, descrambleAll(t, descramble.Config{}, scrambled).ok(t), video, audio)
	if keys, _ := changeTimes(t, scrambled); len(keys) != 2 || keys[1] > 2500*time.Millisecond {
		t.Errorf("keys change at %v", keys)
	}
}
