package scramble_test

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/internal/cipher/payload"
	"github.com/keyladder/keyladder/internal/stream/scramble"
	"github.com/keyladder/keyladder/internal/testkit/tstest"
	"github.com/keyladder/keyladder/klad"
	"github.com/keyladder/keyladder/ts"
)

// These tests run in a synctest bubble, so a live stream takes no real time.

const ms = time.Millisecond

var channel = tstest.TV(1, 0x100)

// An openECMG puts control words into its ECMs in the clear: the ECM's number,
// then the number and the word of each period.
type openECMG struct {
	id          uint16
	timing      ca.Timing
	newCriteria uint32 // the period, if not 0, in which its access criteria change

	away, hangs atomic.Bool
	emergencies atomic.Uint64
	last        uint32
}

func newOpenECMG(id uint16, timing ca.Timing) *openECMG {
	if timing.PerMessage == 0 {
		timing.Lead, timing.PerMessage = 1, 2
	}
	timing.MaxCompute = 50 * ms
	return &openECMG{id: id, timing: timing}
}

func (e *openECMG) Name() string                   { return "ECMG " + string(rune('A'+e.id-1)) }
func (e *openECMG) SystemID() uint16               { return e.id }
func (e *openECMG) OpenECMs([]uint16) ca.ECMStream { return e }
func (e *openECMG) HasNewCriteria() bool           { return e.last != 0 && e.last == e.newCriteria }
func (*openECMG) Close()                           {}

func (e *openECMG) State() ca.State {
	return ca.State{Timing: e.timing, Emergencies: e.emergencies.Load()}
}

func (e *openECMG) ECM(ctx context.Context, req ca.ECMRequest) ([]byte, error) {
	for e.hangs.Load() && ctx.Err() == nil {
		time.Sleep(10 * ms)
	}
	if e.away.Load() {
		return nil, errors.New("away")
	}
	section := binary.BigEndian.AppendUint32([]byte{0x80, 0x70, 0}, req.Number)
	for _, period := range req.Periods {
		section = append(binary.BigEndian.AppendUint32(section, period.Number), period.ControlWord()...)
	}
	if section[2], e.last = byte(len(section)-3), req.Number; req.Toggle {
		section[0] = 0x81
	}
	return ts.AppendSections(nil, ts.NullPID, section), nil
}

// A liveFeed gives a frame in each frame's time.
type liveFeed struct {
	tstest.Builder
	length      time.Duration
	beforeFrame func(now time.Duration)

	now   time.Duration
	given int
}

func (f *liveFeed) Read(p []byte) (int, error) {
	if f.given == len(f.Bytes) {
		if f.now >= f.length {
			return 0, io.EOF
		}
		if f.Services == nil {
			f.Services = []tstest.Service{channel}
		}
		if time.Sleep(tstest.FrameTime); f.beforeFrame != nil {
			f.beforeFrame(f.now)
		}
		f.Play(tstest.FrameTime)
		f.now += tstest.FrameTime
	}
	n := copy(p, f.Bytes[f.given:])
	f.given += n
	return n, nil
}

func newScrambler(t *testing.T, cfg scramble.Config, systems ...*openECMG) *scramble.Scrambler {
	t.Helper()
	for _, system := range systems {
		cfg.Systems = append(cfg.Systems, system)
	}
	cfg.Threads, cfg.Algorithm = 1, klad.CISSA
	scrambler, err := scramble.New(cfg)
	if err != nil {
		t.Fatal(err)
	}
	return scrambler
}

func broadcast(t *testing.T, scrambler *scramble.Scrambler, in io.Reader) []byte {
	t.Helper()
	var out bytes.Buffer
	if err := scrambler.Run(t.Context(), in, &out); err != nil {
		t.Fatal(err)
	}
	return out.Bytes()
}

// A reception is what a receiver of one system saw. Like hardware, it has a key for
// each parity, takes an ECM only if its table_id has changed, and holds no packet back.
type reception struct {
	changes []time.Duration            // of the parity
	ecms    map[uint32][]time.Duration // by the ECM's number
	dark    []time.Duration            // of the video packets that it could not descramble
}

// receive needs each video packet of out to be the next of clear.
func receive(t *testing.T, out, clear []byte, systemID uint16) reception {
	t.Helper()
	pmt, err := ts.ParsePMT(tstest.Sections(out, channel.PID)[0])
	if err != nil {
		t.Fatal(err)
	}
	cas := pmt.Descriptors.CAs()
	ecmPID := cas[slices.IndexFunc(cas, func(ca ts.CA) bool { return ca.SystemID == systemID })].PID
	clear = tstest.Only(clear, channel.PCRPID)

	r := reception{ecms: map[uint32][]time.Duration{}}
	var clock ts.Clock
	var words [2][]byte
	var tableID byte
	var mark ts.Scrambling
	for p := range tstest.Packets(out) {
		switch clock.Observe(p); p.PID() {
		case ecmPID:
			section := p.Payload()[1:]
			number := binary.BigEndian.Uint32(section[3:])
			if r.ecms[number] = append(r.ecms[number], clock.Now()); section[0] == tableID {
				continue
			}
			tableID = section[0]
			for entry := range slices.Chunk(section[7:3+section[2]], 4+16) {
				words[entry[3]&1] = entry[4:]
			}
		case channel.PCRPID:
			if mark != 0 && p.Scrambling() != mark {
				r.changes = append(r.changes, clock.Now())
			}
			if mark = p.Scrambling(); mark == ts.Clear {
				t.Fatal("a packet is clear at", clock.Now())
			}
			if !opens(words[mark&1], p.Payload(), ts.Packet(clear[:ts.PacketSize]).Payload()) {
				r.dark = append(r.dark, clock.Now())
			}
			clear = clear[ts.PacketSize:]
		}
	}
	if len(clear) > 0 {
		t.Fatalf("%d packets of video are missing", len(clear)/ts.PacketSize)
	}
	return r
}

// opens tries the word on a payload. The tests use CISSA, which is quick on one packet.
func opens(word, scrambled, clear []byte) bool {
	key, err := payload.NewKey(klad.CISSA, word)
	if err != nil {
		return false
	}
	var batch payload.Batch
	scrambled = bytes.Clone(scrambled)
	batch.Add(key, scrambled)
	batch.Descramble()
	return bytes.Equal(scrambled, clear)
}

// wantNear allows for an event that falls between two frames.
func wantNear(t *testing.T, what string, got, want time.Duration) {
	t.Helper()
	if (got - want).Abs() > 2*tstest.FrameTime {
		t.Errorf("%s is at %v, want %v", what, got, want)
	}
}

func lastOf(times []time.Duration) time.Duration { return times[len(times)-1] }
