package roundtrip

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"testing"
	"time"

	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/stream/descramble"
	"github.com/keyladder/keyladder/internal/stream/scramble"
	"github.com/keyladder/keyladder/internal/testkit/tstest"
	"github.com/keyladder/keyladder/ts"
)

// without leaves out the packets of a PID for a stretch of stream time.
func without(stream []byte, pid ts.PID, from, to time.Duration) (kept []byte) {
	var clock ts.Clock
	for p := range tstest.Packets(stream) {
		if clock.Observe(p); p.PID() != pid || clock.Now() < from || clock.Now() > to {
			kept = append(kept, p...)
		}
	}
	return kept
}

// https://github.com/braice/MuMuDVB/issues/202
func TestFalseScramblingBits(t *testing.T) {
	in := builder(one).Play(2 * time.Second)
	marked := bytes.Clone(in)
	for p := range tstest.Packets(marked[40*ts.PacketSize:]) { // from inside a picture
		if p.PID() == video {
			p.SetScrambling(ts.OddKey)
		}
	}
	scrambled := scrambleFrom(t, oneSecond, &pieces{marked, 940}).ok(t)
	checkRoundTrip(t, in, scrambled, descrambleAll(t, descramble.Config{}, scrambled).ok(t), video, audio)
}

// https://github.com/catalinii/minisatip/pull/1303
func TestAStreamInsideAPID(t *testing.T) {
	const inside = 0x110
	for _, head := range []string{"\x00\x00\x02\x00\x00\x1C\x88", "\x00\x3E\xB0\xB4"} {
		svc, b := with(one, ts.Component{Type: tstest.PrivatePES, PID: inside}), builder(one)
		for range 50 {
			b.Sections(ts.PATPID, tstest.PAT(0, svc))
			b.Sections(svc.PID, svc.Section())
			b.Packet(inside, true, nil, append([]byte(head), b.Random(184-len(head))...))
			b.Frame()
		}
		roundTrip(t, scramble.Config{Data: true}, b.Bytes, video, inside)
		roundTrip(t, scramble.Config{Data: true, FixedCW: fixedCW}, b.Bytes, video, inside)
		r := scrambleAll(t, scramble.Config{}, b.Bytes)
		wantSame(t, b.Bytes, r.ok(t), inside)
		wantText(t, r.log, "T2-MI", "0x0110")
	}
}

func TestPacketsTrailTheirService(t *testing.T) {
	for frames, comeBack := range map[int]bool{20: true, 250: false} {
		b := builder(one, two)
		b.Play(time.Second)
		for range frames {
			b.Sections(ts.PATPID, tstest.PAT(1, one))
			b.Sections(one.PID, one.Section())
			b.Frame()
		}
		if comeBack {
			roundTrip(t, scramble.Config{CryptoPeriod: 300 * time.Millisecond}, b.Bytes, video, video2, audio2)
			continue
		}
		r := scrambleAll(t, scramble.Config{}, b.Bytes)
		wantText(t, r.incomplete(t), "dropped", "no PMT")
		wantHidden(t, b.Bytes, r.out, video2, audio2)
	}
}

// https://github.com/sergey-dryabzhinsky/nginx-rtmp-module/issues/64
func TestStuckTableCounters(t *testing.T) {
	in := builder(one).Play(time.Second)
	for p := range tstest.Packets(in) {
		if p.PID() == ts.PATPID || p.PID() == one.PID {
			p.SetContinuity(0)
		}
	}
	if scrambled, _ := roundTrip(t, oneSecond, in, video, audio); len(pmts(t, scrambled, one)) != 11 {
		t.Errorf("10 PMTs in, and %d out with the opening's", len(pmts(t, scrambled, one)))
	}
}

// https://github.com/sergey-dryabzhinsky/nginx-rtmp-module/issues/108
func TestBadPMTCRCIsNamed(t *testing.T) {
	in := builder(one, two).Play(time.Second)
	for p := range tstest.Packets(in) {
		if p.PID() == two.PID {
			p[4+len(two.Section())]++
		}
	}
	r := scrambleAll(t, oneSecond, in)
	wantText(t, r.incomplete(t), "0x0002", "CRC")
	wantHidden(t, in, r.out, video2)
}

func TestScrambledPacketsOnReservedPIDsAreCounted(t *testing.T) {
	for _, pid := range []ts.PID{ts.CATPID, ts.SDTPID, ts.EITPID} {
		b := builder(one)
		b.Play(time.Second)
		b.Packet(pid, false, nil, b.Random(184)).SetScrambling(ts.EvenKey)
		r := descrambleAll(t, descramble.Config{}, b.Play(time.Second))
		wantText(t, r.incomplete(t), pid.String())
	}
}

func TestRunningOutOfPIDs(t *testing.T) {
	b := builder(one)
	for pid := ts.PID(0x20); pid < ts.NullPID; pid++ {
		if pid < one.PID || pid > audio {
			b.Sections(pid, []byte{0x80, 0x70, 0})
		}
	}
	in := b.Play(time.Second)
	r := scrambleAll(t, oneSecond, in)
	wantText(t, r.incomplete(t), "no PID is free", "8144")
	wantHidden(t, in, r.out, video)
}

func TestTablesOweNothingToWhatCameFirst(t *testing.T) {
	rival := tstest.TV(2+1279, 0x300) // it wishes for the ECM PID of service 2
	last := func(stream []byte) (tables []ts.Section) {
		for _, pid := range []ts.PID{ts.CATPID, one.PID, two.PID, rival.PID} {
			all := tstest.Sections(stream, pid)
			tables = append(tables, all[len(all)-1])
		}
		return tables
	}
	b := builder(rival)
	b.Play(time.Second)
	b.Services, b.PATVersion = []tstest.Service{rival, two, one}, 1
	joined := len(b.Bytes)
	old, _ := roundTrip(t, oneSecond, b.Play(time.Second), video, video2, 0x301)
	if restarted := scrambleAll(t, oneSecond, b.Bytes[joined:]).ok(t); !slices.EqualFunc(last(old), last(restarted), slices.Equal) {
		t.Errorf("the tables are\n%x, and after a restart\n%x", last(old), last(restarted))
	}

	set := scramble.Config{ECMPIDs: map[uint16]ts.PID{scramble.AnyID: 0x500, 2: 0x600}, EMMPIDs: map[uint16]ts.PID{plainID: 0x700}}
	scrambled, _ := roundTrip(t, set, b.Bytes[joined:], video, video2)
	if got := []ts.PID{ecmPID(t, scrambled, one), ecmPID(t, scrambled, two), ecmPID(t, scrambled, rival)}; !slices.Equal(got, []ts.PID{0x500, 0x600, 0x501}) || tstest.Only(scrambled, 0x700) == nil {
		t.Errorf("the ECMs are on %v, or the EMMs are not where they were set", got)
	}
	if r := scrambleAll(t, scramble.Config{ECMPIDs: map[uint16]ts.PID{1: video}}, b.Bytes[joined:]); r.err == nil || len(r.out) > 0 {
		t.Errorf("with ECMs set on the video's PID, wrote %d bytes and ended with %v", len(r.out), r.err)
	}
}

func TestAFaultThatIsOverIsToldInThePast(t *testing.T) {
	scrambled := scrambleAll(t, oneSecond, builder(one).Play(16*time.Second)).ok(t)
	cat, _ := ts.ParseCAT(tstest.Sections(scrambled, ts.CATPID)[0])
	r := descrambleAll(t, descramble.Config{}, without(scrambled, cat.CAs()[0].PID, 0, 12*time.Second))
	wantText(t, r.incomplete(t), "missed", "has played since", "not entitled")
	if service := r.report.Services[0]; service.Problem != nil || service.Missed == 0 || !errors.Is(r.err, emm.ErrNotEntitled) {
		t.Errorf("%v, with totals %+v", r.err, service)
	}
}

func TestECMsLostForSeveralPeriodsMeanNoWrongKey(t *testing.T) {
	in := builder(one).Play(8 * time.Second)
	scrambled := scrambleAll(t, oneSecond, in).ok(t)
	r := descrambleAll(t, descramble.Config{}, without(scrambled, ecmPID(t, scrambled, one), 1500*time.Millisecond, 5500*time.Millisecond))
	wantText(t, r.incomplete(t), "ECMs", "lost")
	if right, wrong := compare(in, r.out); wrong > 0 || right != 1200 {
		t.Errorf("%d packets are right and %d wrong", right, wrong)
	}
}

// https://github.com/moq-dev/moq/issues/2779
func TestALosslessSwitchIsFoundAtTheNextPESStart(t *testing.T) {
	in := builder(one).Play(2 * time.Second)
	for _, keys := range [][2][]byte{{nil, nil}, {fixedCW, []byte("12345678")}} {
		a := scrambleAll(t, scramble.Config{FixedCW: keys[0]}, in).ok(t)
		b := scrambleAll(t, scramble.Config{FixedCW: keys[1]}, in).ok(t)
		cut := bytes.Index(a, tstest.Only(a, video)[202*ts.PacketSize:][:ts.PacketSize])
		for _, size := range []int{940, len(a)} {
			r := descrambleFrom(t, descramble.Config{FixedCW: keys[0]}, &pieces{slices.Concat(a[:cut], b[cut:]), size})
			r.incomplete(t)
			clear := slices.DeleteFunc(slices.Collect(tstest.Packets(r.out)), func(p ts.Packet) bool { return p.Scrambling() != ts.Clear })
			if _, wrong := compare(in, slices.Concat(clear...)); wrong != 2 || r.report.Services[0].Missed < 2 {
				t.Errorf("%d wrong packets are marked as clear, and %d count as missed", wrong, r.report.Services[0].Missed)
			}
		}
	}
}

// lockstep fails the test if a packet of video is still unwritten when the next is read.
type lockstep struct {
	pieces
	t             *testing.T
	read, written int
}

func (l *lockstep) Read(b []byte) (int, error) {
	if l.read > 100 && l.written != l.read {
		l.t.Errorf("%d packets of video wait, after %d", l.read-l.written, l.read)
		return 0, io.EOF
	}
	n, err := l.pieces.Read(b)
	l.read += len(tstest.Only(b[:n], video)) / ts.PacketSize
	return n, err
}

func (l *lockstep) Write(b []byte) (int, error) {
	l.written += len(tstest.Only(b, video)) / ts.PacketSize
	return len(b), nil
}

func TestSteadyStreamsWaitForNothing(t *testing.T) {
	subtitles := ts.Component{Type: tstest.PrivatePES, PID: 0x110, Descriptors: []byte{0x59, 0}}
	in := builder(with(one, subtitles), two).Play(3 * time.Second)
	cfg := withSystem(scramble.Config{Services: []string{"1"}, CryptoPeriod: time.Second, Threads: 1}, newPlainSystem())
	s, _ := scramble.New(cfg)
	d, _ := descramble.New(descramble.Config{Client: new(plainClient), Threads: 1})
	first, second := &lockstep{pieces: pieces{in, ts.PacketSize}, t: t}, &lockstep{pieces: pieces{scrambleAll(t, cfg, in).ok(t), ts.PacketSize}, t: t}
	if err := errors.Join(s.Run(t.Context(), first, first), d.Run(t.Context(), second, second)); err != nil {
		t.Error(err)
	}
}

func TestNewPIDsShowASwitchFromASourceWithNoPCR(t *testing.T) {
	b := builder(one)
	for range 40 {
		b.Sections(ts.PATPID, tstest.PAT(0))
	}
	b.Packet(0x300, false, nil, b.Random(184))
	r := scrambleAll(t, oneSecond, b.Bytes)
	wantText(t, r.log, "0x0300", "the input broke")
}
