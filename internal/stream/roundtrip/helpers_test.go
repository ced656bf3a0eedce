package roundtrip

import (
	"bytes"
	"errors"
	"io"
	"log/slog"
	"slices"
	"strings"
	"testing"

	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/internal/stream/descramble"
	"github.com/keyladder/keyladder/internal/stream/report"
	"github.com/keyladder/keyladder/internal/stream/scramble"
	"github.com/keyladder/keyladder/internal/testkit/tstest"
	"github.com/keyladder/keyladder/ts"
)

type result struct {
	out    []byte
	err    error
	log    string
	report report.Report
}

func (r result) ok(t testing.TB) []byte {
	t.Helper()
	if r.err != nil {
		t.Fatalf("%v\n%s", r.err, r.log)
	}
	return r.out
}

// incomplete returns the text of the outcome, which must be that something was not done.
func (r result) incomplete(t testing.TB) string {
	t.Helper()
	if !errors.Is(r.err, report.ErrIncomplete) {
		t.Fatalf("ended with %v\n%s", r.err, r.log)
	}
	return r.err.Error()
}

// pieces gives at most size bytes at each Read, as a network does.
type pieces struct {
	data []byte
	size int
}

func (p *pieces) Read(b []byte) (int, error) {
	if len(p.data) == 0 {
		return 0, io.EOF
	}
	n := copy(b, p.data[:min(p.size, len(p.data))])
	p.data = p.data[n:]
	return n, nil
}

func withSystem(cfg scramble.Config, system *plainSystem) scramble.Config {
	cfg.Systems = append(cfg.Systems, system)
	sources := []ca.EMMSource{system}
	cfg.EMMSources = func() []ca.EMMSource { return sources }
	return cfg
}

// scrambleFrom uses a plainSystem unless cfg has another way to scramble.
func scrambleFrom(t testing.TB, cfg scramble.Config, in io.Reader) result {
	t.Helper()
	if cfg.FixedCW == nil && cfg.Systems == nil {
		cfg = withSystem(cfg, newPlainSystem())
	}
	var out, log bytes.Buffer
	cfg.Log = slog.New(slog.NewTextHandler(&log, nil))
	s, err := scramble.New(cfg)
	if err != nil {
		t.Fatal(err)
	}
	err = s.Run(t.Context(), in, &out)
	return result{out.Bytes(), err, log.String(), s.Report()}
}

func scrambleAll(t testing.TB, cfg scramble.Config, in []byte) result {
	t.Helper()
	return scrambleFrom(t, cfg, bytes.NewReader(in))
}

func descrambleFrom(t testing.TB, cfg descramble.Config, in io.Reader) result {
	t.Helper()
	if cfg.FixedCW == nil && cfg.Client == nil {
		cfg.Client = new(plainClient)
	}
	var out, log bytes.Buffer
	cfg.Log = slog.New(slog.NewTextHandler(&log, nil))
	d, err := descramble.New(cfg)
	if err != nil {
		t.Fatal(err)
	}
	err = d.Run(t.Context(), in, &out)
	return result{out.Bytes(), err, log.String(), d.Report()}
}

func descrambleAll(t testing.TB, cfg descramble.Config, in []byte) result {
	t.Helper()
	return descrambleFrom(t, cfg, bytes.NewReader(in))
}

// roundTrip checks, for a file and for datagrams, that the hidden PIDs are
// scrambled and come back whole, and that no continuity error is added.
// It returns the streams that the file gave.
func roundTrip(t *testing.T, cfg scramble.Config, in []byte, hidden ...ts.PID) (scrambled, back []byte) {
	t.Helper()
	for _, size := range []int{1472, len(in)} {
		scrambled = scrambleFrom(t, cfg, &pieces{in, size}).ok(t)
		back = descrambleFrom(t, descramble.Config{FixedCW: cfg.FixedCW}, &pieces{scrambled, size}).ok(t)
		checkRoundTrip(t, in, scrambled, back, hidden...)
	}
	return scrambled, back
}

func checkRoundTrip(t *testing.T, in, scrambled, back []byte, hidden ...ts.PID) {
	t.Helper()
	wantHidden(t, in, scrambled, hidden...)
	wantSame(t, in, back, hidden...)
	for _, out := range [][]byte{scrambled, back} {
		if breaks := tstest.ContinuityErrors(out); len(breaks) > len(tstest.ContinuityErrors(in)) {
			t.Fatalf("new continuity errors: %v", breaks[:min(len(breaks), 5)])
		}
	}
}

// wantHidden fails if a payload of the PIDs is marked as clear or shows anywhere in out.
func wantHidden(t *testing.T, in, out []byte, pids ...ts.PID) {
	t.Helper()
	payloads := map[string]bool{}
	for p := range tstest.Packets(tstest.Only(in, pids...)) {
		if len(p.Payload()) >= 16 && p.Scrambling() == ts.Clear && bytes.Count(p.Payload(), p.Payload()[:1]) < len(p.Payload()) {
			payloads[string(p.Payload())] = true
		}
	}
	if len(payloads) == 0 {
		t.Fatalf("the input has no payload on %v", pids)
	}
	for p := range tstest.Packets(out) {
		if payloads[string(p.Payload())] || slices.Contains(pids, p.PID()) && len(p.Payload()) > 0 && p.Scrambling() == ts.Clear {
			t.Fatalf("a payload left in the clear on PID %v", p.PID())
		}
	}
}

func wantSame(t *testing.T, in, out []byte, pids ...ts.PID) {
	t.Helper()
	want, got := tstest.Only(in, pids...), tstest.Only(out, pids...)
	if len(want) == 0 {
		t.Fatalf("the input has no packets on %v", pids)
	}
	for at := 0; at < min(len(want), len(got)); at += ts.PacketSize {
		if w, g := want[at:at+ts.PacketSize], got[at:at+ts.PacketSize]; !bytes.Equal(w, g) {
			t.Fatalf("packet %d of %d on %v is\n%x…, not\n%x…", at/ts.PacketSize, len(want)/ts.PacketSize, pids, g[:24], w[:24])
		}
	}
	if len(want) != len(got) {
		t.Fatalf("%d packets on %v, not %d", len(got)/ts.PacketSize, pids, len(want)/ts.PacketSize)
	}
}

func wantText(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q lacks %q", text, part)
		}
	}
}

// pmts parses the PMTs of one service.
func pmts(t *testing.T, stream []byte, svc tstest.Service) []ts.PMT {
	t.Helper()
	var all []ts.PMT
	for _, section := range tstest.Sections(stream, svc.PID) {
		if section.TableID() != ts.TablePMT {
			continue
		}
		pmt, err := ts.ParsePMT(section)
		if err != nil {
			t.Fatal(err)
		}
		if pmt.ServiceID == svc.ServiceID {
			all = append(all, pmt)
		}
	}
	if all == nil {
		t.Fatalf("service %d has no PMT", svc.ServiceID)
	}
	return all
}

func ecmPID(t *testing.T, stream []byte, svc tstest.Service) ts.PID {
	t.Helper()
	cas := pmts(t, stream, svc)[0].Descriptors.CAs()
	if cas == nil {
		t.Fatalf("service %d has no CA_descriptor", svc.ServiceID)
	}
	return cas[len(cas)-1].PID
}

func keyChanges(stream []byte, pid ts.PID) (changes int) {
	last := ts.EvenKey
	for p := range tstest.Packets(stream) {
		if p.PID() == pid && p.Scrambling() != ts.Clear && p.Scrambling() != last {
			changes, last = changes+1, p.Scrambling()
		}
	}
	return changes
}

var (
	one = tstest.TV(1, 0x100)
	two = tstest.TV(2, 0x200)
)

const video, audio, video2, audio2 ts.PID = 0x101, 0x102, 0x201, 0x202

func builder(services ...tstest.Service) *tstest.Builder { return &tstest.Builder{Services: services} }

func with(svc tstest.Service, components ...ts.Component) tstest.Service {
	svc.Components = slices.Concat(svc.Components, components)
	svc.Version++
	return svc
}
