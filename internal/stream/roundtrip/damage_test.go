package roundtrip

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/keyladder/keyladder/internal/stream/descramble"
	"github.com/keyladder/keyladder/internal/stream/report"
	"github.com/keyladder/keyladder/internal/stream/scramble"
	"github.com/keyladder/keyladder/internal/testkit/tstest"
	"github.com/keyladder/keyladder/ts"
)

var oneSecond = scramble.Config{CryptoPeriod: time.Second}

// compare counts the video packets of out that are, and are not, packets of in.
func compare(in, out []byte) (right, wrong int) {
	known := map[string]bool{}
	for p := range tstest.Packets(tstest.Only(in, video)) {
		known[string(p)] = true
	}
	for p := range tstest.Packets(tstest.Only(out, video)) {
		if known[string(p)] {
			right++
		} else {
			wrong++
		}
	}
	return right, wrong
}

func TestLostAndReorderedDatagrams(t *testing.T) {
	in := builder(one).Play(30 * time.Second)
	scrambled := scrambleAll(t, scramble.Config{CryptoPeriod: 500 * time.Millisecond}, in).ok(t)
	for seed := range uint64(40) {
		random := rand.New(rand.NewPCG(seed, 0))
		datagrams := slices.Collect(slices.Chunk(scrambled, 7*ts.PacketSize))
		for i := 2; i < len(datagrams)-2; i++ {
			if chance := random.IntN(100); chance < 2 {
				datagrams[i] = nil
			} else if chance < 5 {
				datagrams[i], datagrams[i+1] = datagrams[i+1], datagrams[i]
				i++
			}
		}
		received := slices.Concat(datagrams...)
		right, wrong := compare(in, descrambleAll(t, descramble.Config{}, received).ok(t))
		if offered := len(tstest.Only(received, video)) / ts.PacketSize; right != offered {
			t.Errorf("seed %d: %d right and %d wrong of %d", seed, right, wrong, offered)
		}
	}
}

func TestReorderedDatagramsOfARadioService(t *testing.T) {
	b := builder(one)
	for range 60 {
		b.Tables()
		b.PES(video, 0xC0, b.PCRField(), 5)
		b.Ticks += ts.PCRRate / 6
	}
	scrambled := scrambleAll(t, scramble.Config{CryptoPeriod: 2 * time.Second}, b.Bytes).ok(t)
	for i := 2; i < len(scrambled)/1316-1; i++ {
		datagrams := slices.Collect(slices.Chunk(scrambled, 1316))
		datagrams[i], datagrams[i+1] = datagrams[i+1], datagrams[i]
		if _, wrong := compare(b.Bytes, descrambleAll(t, descramble.Config{}, slices.Concat(datagrams...)).out); wrong > 0 {
			t.Errorf("with datagram %d late, %d packets are wrong", i, wrong)
		}
	}
}

func TestLostECMsNeverMeanAWrongKey(t *testing.T) {
	in := builder(one).Play(8 * time.Second)
	scrambled := scrambleAll(t, oneSecond, in).ok(t)
	pid := ecmPID(t, scrambled, one)
	var received []byte
	var clock ts.Clock
	for p := range tstest.Packets(scrambled) {
		if clock.Observe(p); p.PID() != pid || clock.Now() < 1500*time.Millisecond || clock.Now() > 3500*time.Millisecond {
			received = append(received, p...)
		}
	}
	wantSame(t, in, descrambleAll(t, descramble.Config{}, received).ok(t), video, audio)
}

func TestRestartedScramblerIsFollowed(t *testing.T) {
	for _, first := range []time.Duration{500 * time.Millisecond, 1500 * time.Millisecond, 2020 * time.Millisecond} {
		b := builder(one)
		cut := len(b.Play(first))
		in := b.Play(3 * time.Second)
		both := slices.Concat(scrambleAll(t, oneSecond, in[:cut]).ok(t), scrambleAll(t, oneSecond, in[cut:]).ok(t))
		wantSame(t, in, descrambleAll(t, descramble.Config{}, both).ok(t), video, audio)
	}
}

func TestDuplicatesKeepTheirKey(t *testing.T) {
	var in, last []byte
	for p := range tstest.Packets(builder(one).Play(3 * time.Second)) {
		in = append(in, p...)
		switch {
		case p.PID() == audio:
			last = p
		case p.PID() == video && p.UnitStart(): // which may just have changed the key
			in = append(in, last...)
		case p.PID() == one.PID:
			in = append(in, p...)
		}
	}
	scrambled, _ := roundTrip(t, oneSecond, in, video, audio)
	sounds := slices.Collect(tstest.Packets(tstest.Only(scrambled, audio)))
	for i := 0; i+1 < len(sounds); i += 2 {
		if !bytes.Equal(sounds[i], sounds[i+1]) {
			t.Fatalf("audio packet %d differs from its duplicate", i)
		}
	}
}

func TestDamagedPacketsShowNoVideo(t *testing.T) {
	b := builder(one)
	b.Play(time.Second)
	damage := func(change func(ts.Packet)) { change(b.Packet(video, false, nil, b.Random(184))) }
	damage(func(p ts.Packet) { p[1] |= 0x80 })
	damage(func(p ts.Packet) { p[1] |= 0x80; p.SetScrambling(ts.OddKey) })
	damage(func(p ts.Packet) { p[1] |= 0x80; p.SetPID(0x777) })
	damage(func(p ts.Packet) { p[3] &^= 0x30 })
	damage(func(p ts.Packet) { p[3] |= 0x30; p[4] = 200 })
	damage(func(p ts.Packet) { p.SetScrambling(1) })
	damaged := b.Bytes[len(b.Bytes)-6*ts.PacketSize:]
	r := scrambleAll(t, scramble.Config{}, b.Play(time.Second))
	wantText(t, r.incomplete(t), "malformed")
	for p := range tstest.Packets(damaged) {
		if bytes.Contains(r.out, p[100:]) {
			t.Errorf("the packet with header %x left in the clear", p[:5])
		}
	}
	if right, _ := compare(b.Bytes, descrambleAll(t, descramble.Config{}, r.out).ok(t)); right != 401 || r.report.Dropped != 4 {
		t.Errorf("%d video packets came back and %d were dropped", right, r.report.Dropped)
	}
}

func TestClearPacketsAmongScrambledOnes(t *testing.T) {
	in := builder(one).Play(3 * time.Second)
	scrambled := scrambleAll(t, oneSecond, in).ok(t)
	originals := slices.Collect(tstest.Packets(tstest.Only(in, video)))
	i := 0
	for p := range tstest.Packets(scrambled) {
		if p.PID() == video {
			if i%3 == 0 {
				copy(p, originals[i])
			}
			i++
		}
	}
	wantSame(t, in, descrambleAll(t, descramble.Config{}, scrambled).ok(t), video, audio)
}

func TestWrongFixedKeyLosesNothing(t *testing.T) {
	b := builder(one)
	b.Packet(video, false, nil, b.Random(184))
	scrambled := scrambleAll(t, scramble.Config{FixedCW: fixedCW}, b.Play(time.Second)).ok(t)
	for _, cw := range [][]byte{make([]byte, 8), make([]byte, 16)} {
		r := descrambleAll(t, descramble.Config{FixedCW: cw}, scrambled)
		if !errors.Is(r.err, report.ErrIncomplete) || !bytes.Equal(r.out, scrambled) {
			t.Fatalf("changed the stream, or ended with %v", r.err)
		}
		wantText(t, r.err.Error(), "check the control word")
	}
}

func TestEachMissingLinkIsNamed(t *testing.T) {
	in := builder(one).Play(time.Second)
	scrambled := scrambleAll(t, scramble.Config{}, in).ok(t)
	for link, stream := range map[string][]byte{
		"no ECM has come":           tstest.Only(scrambled, ts.PATPID, one.PID, video),
		"not entitled":              tstest.Only(scrambled, ts.PATPID, one.PID, video, ecmPID(t, scrambled, one)),
		"no PMT":                    tstest.Only(scrambled, video),
		"fixed key":                 scrambleAll(t, scramble.Config{FixedCW: fixedCW}, in).ok(t),
		"no card for this head-end": scrambleAll(t, scramble.Config{FixedCW: fixedCW, FixedSystemID: 0x2600}, in).ok(t),
	} {
		r := descrambleAll(t, descramble.Config{}, stream)
		if !errors.Is(r.err, report.ErrIncomplete) || !bytes.Equal(r.out, stream) {
			t.Fatalf("%s: changed the stream, or ended with %v", link, r.err)
		}
		wantText(t, r.err.Error(), link)
	}
}

func TestThreadsKeepTheOrder(t *testing.T) {
	in := builder(one, two).Play(30 * time.Second)
	want := scrambleFrom(t, scramble.Config{FixedCW: fixedCW, Threads: 1}, &pieces{in, 5000}).ok(t)
	for _, threads := range []int{2, 7} {
		got := scrambleFrom(t, scramble.Config{FixedCW: fixedCW, Threads: threads}, &pieces{in, 5000}).ok(t)
		if !bytes.Equal(got, want) {
			t.Errorf("%d threads scramble otherwise than one", threads)
		}
		wantSame(t, in, descrambleFrom(t, descramble.Config{FixedCW: fixedCW, Threads: threads}, &pieces{got, 5000}).ok(t), video, audio, video2, audio2)
	}
}

func TestNoAllocationPerPacket(t *testing.T) {
	named := one
	named.Name = "One"
	b := builder(named, two)
	b.Nulls = 1
	short := len(b.Play(10 * time.Second))
	in := b.Play(30 * time.Second)
	cfg := scramble.Config{CryptoPeriod: time.Hour, Threads: 1}
	scrambled := scrambleAll(t, cfg, in).ok(t)
	for name, run := range map[string]func(length int) error{
		"scrambler": func(length int) error {
			s, _ := scramble.New(withSystem(cfg, newPlainSystem()))
			return s.Run(t.Context(), bytes.NewReader(in[:length]), io.Discard)
		},
		"descrambler": func(length int) error {
			d, _ := descramble.New(descramble.Config{Client: new(plainClient), Threads: 1})
			return d.Run(t.Context(), bytes.NewReader(scrambled[:length]), io.Discard)
		},
	} {
		count := func(length int) float64 {
			return testing.AllocsPerRun(3, func() {
				if err := run(length); err != nil {
					t.Fatal(err)
				}
			})
		}
		// The slack is for the runtime's own; 30 s hold 18,000 packets and 300 of each table.
		if extra := count(len(in)) - count(short); extra > 20 {
			t.Errorf("the %s allocates %v times more in 30 more seconds", name, extra)
		}
	}
}
