package doubling_test

import (
	"bytes"
	"io"
	"path/filepath"
	"testing"
	"time"

	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/internal/ca/client"
	"github.com/keyladder/keyladder/internal/ca/feed"
	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/internal/operator/trace"
	"github.com/keyladder/keyladder/internal/operator/variant"
	"github.com/keyladder/keyladder/internal/stream/descramble"
	"github.com/keyladder/keyladder/internal/stream/doubling"
	"github.com/keyladder/keyladder/internal/stream/scramble"
	"github.com/keyladder/keyladder/internal/testkit/airtest"
	"github.com/keyladder/keyladder/internal/testkit/tstest"
	"github.com/keyladder/keyladder/klad"
	"github.com/keyladder/keyladder/ts"
)

const (
	service  = 1
	pmtPID   = 0x100
	videoPID = 0x101
	datagram = 7 * ts.PacketSize
)

func must[T any](value T, err error) T {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

// A station has three viewers, and a stranger whose card holds nothing.
type station struct {
	*airtest.Operation
	t        *testing.T
	viewers  []klad.ChipID
	stranger klad.ChipID
	own      *feed.Feed
	opened   [2]int // ECMs of each variant
}

func newStation(t *testing.T) *station {
	t.Parallel()
	dir := t.TempDir()
	s := &station{Operation: must(airtest.NewOperation(t.Context(), dir, filepath.Join(dir, "headend"))), t: t}
	t.Cleanup(func() { s.Close() })
	chips := must(s.NewDecoders(t.Context(), 4))
	s.viewers, s.stranger = chips[:3], chips[3]
	must(s.Issue(t.Context(), chips))
	check(s.AddPackage(t.Context(), "all", nil))
	for _, chip := range s.viewers {
		must(s.Entitle(t.Context(), []operator.Entitlement{{Chip: chip, Package: "all"}}))
	}
	check(s.Install(t.Context(), true, chips...))
	return s
}

func (s *station) trace(service uint16) { must(trace.StartService(s.t.Context(), s.Headend, service)) }

// pieces gives a stream a little at a time, and does something on the way.
type pieces struct {
	data   []byte
	size   int
	given  int
	events map[int]func() // by tenths of the stream
}

func (p *pieces) Read(b []byte) (int, error) {
	if p.given == len(p.data) {
		return 0, io.EOF
	}
	if tenth := 10 * p.given / len(p.data); p.events[tenth] != nil {
		p.events[tenth]()
		delete(p.events, tenth)
	}
	n := copy(b, p.data[p.given:min(p.given+p.size, len(p.data))])
	p.given += n
	return n, nil
}

func (s *station) scrambleFrom(in io.Reader, cfg scramble.Config) []byte {
	s.own = must(feed.Open(s.t.Context(), s.Location, s.FeedOptions("", 0)))
	defer s.own.Close()
	sources := []ca.EMMSource{s.own}
	cfg.Systems, cfg.EMMSources, cfg.Threads = []ca.System{s.own}, func() []ca.EMMSource { return sources }, 1
	if cfg.CryptoPeriod == 0 {
		cfg.CryptoPeriod = 500 * time.Millisecond
	}
	var out bytes.Buffer
	check(must(scramble.New(cfg)).Run(s.t.Context(), in, &out))
	return out.Bytes()
}

func (s *station) scramble(in []byte) []byte {
	return s.scrambleFrom(bytes.NewReader(in), scramble.Config{Algorithm: klad.CISSA})
}

// spy counts the variants that a client opens. Only a round has so high a number.
type spy struct {
	*client.Client
	station *station
}

func (c spy) OpenECM(section []byte) (ca.Keys, error) {
	keys, err := c.Client.OpenECM(section)
	if err == nil && keys.Period >= variant.RoundsInLayout {
		c.station.opened[section[0]&1]++
	}
	return keys, err
}

func (s *station) watch(chip klad.ChipID, air []byte, pieceSize int) ([]byte, error) {
	c := must(client.Open(s.Folder(chip), client.Options{ReadOnly: true}))
	defer c.Close()
	var out bytes.Buffer
	err := must(descramble.New(descramble.Config{Client: spy{c, s}})).Run(s.t.Context(), &pieces{data: air, size: pieceSize}, &out)
	return out.Bytes(), err
}

// untilBothVariants repeats a test, since the deal is random.
func (s *station) untilBothVariants(test func()) {
	for s.opened = [2]int{}; s.opened[0] == 0 || s.opened[1] == 0; {
		before := s.opened
		if test(); s.opened == before || s.t.Failed() {
			s.t.Fatal("the test has failed, or no variant was opened")
		}
	}
}

// television makes a stream whose pictures have so many packets, with a key picture twice a second.
func television(d time.Duration, packets, nulls int, firstTick uint64) []byte {
	b := tstest.Builder{Services: []tstest.Service{tstest.TV(service, pmtPID)}, Ticks: firstTick}
	b.Random(int(firstTick % 1009))
	for frame := range int(d / tstest.FrameTime) {
		if frame%5 == 0 {
			b.Tables()
		}
		field := b.PCRField()
		if frame%25 == 3 {
			field[0] |= 0x40
		}
		b.PES(videoPID, 0xE0, field, packets)
		b.PES(videoPID+1, 0xC0, nil, 1)
		for range nulls {
			b.Packet(ts.NullPID, false, nil, bytes.Repeat([]byte{0xFF}, 184)).SetContinuity(0)
		}
		b.Ticks += uint64(tstest.FrameTime * ts.PCRRate / time.Second)
	}
	return b.Bytes
}

// layoutIn returns the last layout that a PMT has announced.
func layoutIn(t *testing.T, air []byte) (layout doubling.Layout) {
	t.Helper()
	for _, entry := range must(ts.ParsePAT(tstest.Sections(air, ts.PATPID)[0])) {
		for _, section := range tstest.Sections(air, entry.PID) {
			pmt, _ := ts.ParsePMT(section)
			for _, c := range pmt.Components {
				if l, isCopy := doubling.LayoutOf(c); isCopy {
					layout = l
				}
			}
		}
	}
	if layout.Main == 0 {
		t.Fatal("no PMT announces copies")
	}
	return layout
}

func count(stream []byte, pids ...ts.PID) int {
	return len(tstest.Only(stream, pids...)) / ts.PacketSize
}

// judge counts the video packets of out that are marked as clear.
func judge(in, out []byte) (right, garbage int) {
	known := map[string]bool{}
	for p := range tstest.Packets(tstest.Only(in, videoPID)) {
		known[string(p)] = true
	}
	for p := range tstest.Packets(tstest.Only(out, videoPID)) {
		if known[string(p)] {
			right++
		} else if p.Scrambling() == ts.Clear {
			garbage++
		}
	}
	return right, garbage
}

// missing fails unless the clear video of out is that of in with packets left out, and returns how many.
func missing(t *testing.T, in, out []byte) int {
	t.Helper()
	right, garbage := judge(in, out)
	if garbage > 0 {
		t.Fatalf("%d packets of garbage are marked as clear", garbage)
	}
	return count(in, videoPID) - right
}
