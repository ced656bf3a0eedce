package inspect

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"golang.org/x/net/html"

	"github.com/keyladder/keyladder/internal/testkit/testenv"
	"github.com/keyladder/keyladder/internal/testkit/tstest"
	"github.com/keyladder/keyladder/ts"
)

func render(t testing.TB, r *Report) (text, object, page string) {
	t.Helper()
	var a, b, c strings.Builder
	if err := errors.Join(r.WriteText(&a), r.WriteJSON(&b), r.WriteHTML(&c)); err != nil {
		t.Fatal(err)
	}
	return a.String(), b.String(), c.String()
}

func TestPeriodsAndLeads(t *testing.T) {
	b := newBroadcast(t)
	b.periods(0, 1)
	// The ECM with the key of period 3 comes half a second into period 2.
	b.useKey(2)
	b.play(500 * time.Millisecond)
	b.announce(2, false)
	b.play(2500 * time.Millisecond)
	b.periods(3, 3)

	r := inspect(t, b.Bytes, Options{})
	v := r.Services[0]
	if v.Name != "Film" || v.State != Scrambled || v.Algorithm != "cissa" || v.KeyChanges != 3 || len(v.Periods) != 4 {
		t.Fatalf("got %+v", v)
	}
	for i, want := range []struct {
		parity      string
		start, lead time.Duration
	}{{"odd", 2 * time.Second, 2 * time.Second}, {"even", 4 * time.Second, 2 * time.Second}, {"odd", 7 * time.Second, 2500 * time.Millisecond}} {
		got := v.Periods[i+1]
		if got.Parity != want.parity || !near(got.Start, want.start) || !near(got.Leads[0].Lead, want.lead) || got.Leads[0].AtLeast != (i == 0) {
			t.Errorf("period %d is %+v, want %+v", i+1, got, want)
		}
	}
	if !near(v.CryptoPeriod.Min, 2*time.Second) || !near(v.CryptoPeriod.Max, 3*time.Second) {
		t.Errorf("crypto-period %v, want 2 s to 3 s", v.CryptoPeriod)
	}
	e, m := r.ECMStreams[0], r.EMMStreams[0]
	const tenPacketsASecond = 10 * ts.PacketSize * 8
	if e.Sections != 90 || e.Distinct != 4 || !near(e.Interval.Mean, beat) || e.Bitrate/100 != tenPacketsASecond/100 || e.Headend != b.headend.String() {
		t.Errorf("ECMs: %+v", e)
	}
	if m.SenderKeys != 90 || m.Pairings != 90 || m.PackageKeys != 90 || r.CASystems[0].Name != keyladder {
		t.Errorf("EMMs: %+v of %+v", m, r.CASystems)
	}
}

func TestRecordings(t *testing.T) {
	for _, c := range []struct{ file, findings, line string }{
		{"hd-service.ts", "", `Service 0x0101 "France 2" from "GR1 A": clear`},
		{"hd-service.csa48.ts", "cat_error free_ca_mode_wrong no_ca_descriptor", `"GR1 A": scrambled` + "\n"},
		{"hd-service.cissa.ts", "cat_error free_ca_mode_wrong no_ca_descriptor", "scrambled with cissa"},
		{"hd-service.idsa.ts", "cat_error free_ca_mode_wrong no_ca_descriptor", "scrambled with idsa"},
		{"multiplex.ts", "unreferenced_pid", "8 services, network Rai"},
		{"teletext.ts", "pid_error", "teletext"},
		{"missing-pmts.ts", "pmt_error", "Service 0x0BC2: no PMT"},
		{"foreign-ca.ts", "cat_error no_clock", "CA system 0x0005"},
		{"has-cat.ts", "no_clock", `"Srv_2": no packets`},
		{"lost-sync.ts", "bytes_skipped continuity_count_error no_clock pat_error sync_loss", "0 services"},
	} {
		t.Run(c.file, func(t *testing.T) {
			r := inspect(t, testenv.Stream(t, c.file), Options{})
			if text, _, _ := render(t, r); strings.Join(codes(r), " ") != c.findings || !strings.Contains(text, c.line) {
				t.Errorf("want the findings %q and %q in:\n%s", c.findings, c.line, text)
			}
		})
	}
}

func TestFramingChangesNothingElse(t *testing.T) {
	b := newBroadcast(t)
	b.periods(0, 1)
	_, want, _ := render(t, inspect(t, b.Bytes, Options{}))
	for size, frame := range map[int]func(ts.Packet) []byte{
		192: func(p ts.Packet) []byte { return slices.Concat(make([]byte, 4), p) },
		204: func(p ts.Packet) []byte { return slices.Concat(p, make([]byte, 16)) },
	} {
		var framed []byte
		for p := range tstest.Packets(b.Bytes) {
			framed = append(framed, frame(p)...)
		}
		r := must(Run(iotest.HalfReader(bytes.NewReader(framed)), Options{}))
		if r.PacketSize != size {
			t.Errorf("packet size %d, want %d", r.PacketSize, size)
		}
		r.PacketSize = ts.PacketSize
		if _, got, _ := render(t, r); got != want {
			t.Errorf("with %d-byte packets the report is\n%s\nand not\n%s", size, got, want)
		}
	}
}

func TestLimitAndReadError(t *testing.T) {
	b := newBroadcast(t)
	b.periods(0, 1)
	if r := inspect(t, b.Bytes, Options{Limit: time.Second}); !near(r.Duration, time.Second) {
		t.Errorf("stopped at %v, not at 1 s", r.Duration)
	}
	r, err := Run(io.MultiReader(bytes.NewReader(b.Bytes), iotest.ErrReader(io.ErrClosedPipe)), Options{})
	if !errors.Is(err, io.ErrClosedPipe) || r == nil || r.Services[0].KeyChanges != 1 {
		t.Errorf("got %+v and %v, want the report so far and the error", r, err)
	}
}

func TestLongStreamKeepsTotalsAndRecentPeriods(t *testing.T) {
	const periods = maxHistory + 200
	b := newBroadcast(t)
	b.emms, b.Services[0].Components = nil, b.Services[0].Components[:1]
	for period := range uint32(periods) {
		b.begin(period)
		b.play(beat)
	}
	r := inspect(t, b.Bytes, Options{})
	v := r.Services[0]
	if v.KeyChanges != periods-1 || len(v.Periods) != maxHistory || len(r.ECMStreams[0].ECMs) != maxHistory || v.Periods[maxHistory-1].End != r.Duration {
		t.Errorf("%d key changes, %d periods and %d ECMs", v.KeyChanges, len(v.Periods), len(r.ECMStreams[0].ECMs))
	}
}

func TestTimelineShowsEachPeriod(t *testing.T) {
	b := newBroadcast(t)
	b.periods(0, 4)
	line := inspect(t, b.Bytes, Options{}).timeline
	odd := line.runs(videoPID, markOdd, int(bridged/line.slice))
	if len(odd) != 2 {
		t.Fatalf("odd periods: %v", odd)
	}
	for i, run := range odd {
		start := time.Duration(2*i+1) * cryptoPeriod
		if !near(Seconds(run.start)*Seconds(line.slice), start) || !near(Seconds(run.end)*Seconds(line.slice), start+cryptoPeriod) {
			t.Errorf("the period from %v is drawn as %v in slices of %v", start, run, line.slice)
		}
	}
	if ticks := line.runs(ecmPID, markECM1, 0); len(ticks) != 40 {
		t.Errorf("%d ECMs with table_id 0x81 are drawn, not 40", len(ticks))
	}
}

func TestHostileNamesStayText(t *testing.T) {
	const name = `</bdi><script>alert("x")</script><img src=x>`
	b := newBroadcast(t)
	b.sdt = sdt("\x15"+name+"\x1B]0;\a\u202E\u009B", true)
	b.Services[0].Components[1].Descriptors = ts.Descriptors{0x0A, 4, '<', 'q', '>', 0}
	b.periods(0, 0)
	text, object, page := render(t, inspect(t, b.Bytes, Options{Input: "</title><script>\x1B[2J\n"}))

	if strings.ContainsAny(text+object+page, "\x1B\a\u202E\u009B") || !strings.Contains(text, name) {
		t.Errorf("control codes got through, or the name did not:\n%q\n%q", text, object)
	}
	var parsed struct{ Services []struct{ Name string } }
	if err := json.Unmarshal([]byte(object), &parsed); err != nil || parsed.Services[0].Name != name+"]0;\u202E" {
		t.Errorf("JSON gives %+v, %v", parsed, err)
	}
	shown := false
	for node := range must(html.Parse(strings.NewReader(page))).Descendants() {
		shown = shown || node.Type == html.TextNode && strings.HasPrefix(node.Data, name)
		if node.Type == html.ElementNode && slices.Contains([]string{"script", "img", "link", "q"}, node.Data) {
			t.Errorf("the page has a <%s>", node.Data)
		}
	}
	if !shown || strings.Contains(page, "ZgotmplZ") {
		t.Errorf("the page lacks the name, or the template refused a value:\n%s", page)
	}
}

func TestNoSecretIsShown(t *testing.T) {
	b := newBroadcast(t)
	b.periods(0, 0)
	text, object, page := render(t, b.inspectWithDecoder())
	seed := b.seed(0)
	for _, secret := range [][]byte{b.cw, seed[:], b.key.Secret[:]} {
		if strings.Contains(strings.ToLower(text+object+page), hex.EncodeToString(secret[:8])) {
			t.Error("a key is in the report")
		}
	}
}

func FuzzRun(f *testing.F) {
	b := newBroadcast(f)
	b.play(beat)
	f.Add(b.Bytes)
	b.begin(1)
	b.Services[0].PID++
	b.play(beat)
	f.Add(b.Bytes)
	f.Fuzz(func(t *testing.T, stream []byte) {
		r, err := Run(bytes.NewReader(stream), Options{})
		if err != nil {
			return
		}
		if _, object, _ := render(t, r); !json.Valid([]byte(object)) {
			t.Errorf("not JSON: %s", object)
		}
	})
}

// FuzzTables gives each table a right CRC, which the mutations of FuzzRun seldom have.
func FuzzTables(f *testing.F) {
	b := newBroadcast(f)
	b.play(beat)
	pids := []ts.PID{ts.PATPID, ts.CATPID, pmtPID, ts.SDTPID, nitPID}
	ids := []uint8{ts.TablePAT, ts.TableCAT, ts.TablePMT, tableSDT, tableNIT}
	for i, pid := range pids[:4] {
		f.Add(uint8(i), tstest.Sections(b.Bytes, pid)[0].Body())
	}
	f.Add(uint8(4), []byte{0xF0, 3, 0x40, 1, 'N', 0xF0, 0})
	f.Fuzz(func(t *testing.T, which uint8, body []byte) {
		i := int(which) % len(pids)
		section, err := ts.NewSection(ids[i], 1, 0, body)
		if err != nil {
			return
		}
		stream := append(ts.AppendSections(slices.Clone(b.Bytes), pids[i], section), b.Bytes...)
		if r := inspect(t, stream, Options{}); r.Packets != uint64(len(stream)/ts.PacketSize) {
			t.Errorf("%d packets of %d were read", r.Packets, len(stream)/ts.PacketSize)
		}
	})
}
