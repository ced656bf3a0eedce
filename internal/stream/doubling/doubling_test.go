package doubling_test

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/internal/operator/store"
	"github.com/keyladder/keyladder/internal/operator/trace"
	"github.com/keyladder/keyladder/internal/operator/trace/scoring"
	"github.com/keyladder/keyladder/internal/operator/variant"
	"github.com/keyladder/keyladder/internal/stream/doubling"
	"github.com/keyladder/keyladder/internal/stream/report"
	"github.com/keyladder/keyladder/internal/stream/scramble"
	"github.com/keyladder/keyladder/internal/testkit/testenv"
	"github.com/keyladder/keyladder/internal/testkit/tstest"
	"github.com/keyladder/keyladder/klad"
	"github.com/keyladder/keyladder/ts"
)

func wantNothingClear(t *testing.T, in, air []byte, layout doubling.Layout) {
	t.Helper()
	seen := map[string]bool{}
	for p := range tstest.Packets(tstest.Only(in, layout.Main)) {
		seen[string(p.Payload())] = true
	}
	for p := range tstest.Packets(tstest.Only(air, layout.Copies[:]...)) {
		if seen[string(p.Payload())] || p.Scrambling() == ts.Clear {
			t.Fatalf("a packet on %v is clear, or the same in both copies", p.PID())
		}
	}
	if first, second := count(air, layout.Copies[0]), count(air, layout.Copies[1]); first == 0 || first != second {
		t.Fatalf("the copies have %d and %d packets", first, second)
	}
	if breaks := tstest.ContinuityErrors(tstest.Only(air, layout.Copies[0], layout.Copies[1], layout.Keys)); breaks != nil {
		t.Fatal(breaks)
	}
}

func TestRecordingsComeBackAsWithoutATrace(t *testing.T) {
	for name, c := range map[string]struct {
		service   uint16
		algorithm klad.Algorithm
	}{"hd-service.ts": {0x0101, klad.CSA48}, "missing-pmts.ts": {0, klad.IDSA}, "multiplex.ts": {0, klad.CSA}} {
		t.Run(name, func(t *testing.T) {
			s, in, cfg := newStation(t), testenv.Stream(t, name), scramble.Config{Algorithm: c.algorithm}
			usual := must(s.watch(s.viewers[0], s.scrambleFrom(bytes.NewReader(in), cfg), len(in)))
			if c.service == 0 {
				c.service = firstService(in)
			}
			s.trace(c.service)
			s.untilBothVariants(func() {
				air := s.scrambleFrom(bytes.NewReader(in), cfg)
				wantNothingClear(t, in, air, layoutIn(t, air))
				for i, size := range []int{datagram, len(air)} {
					if got := must(s.watch(s.viewers[i], air, size)); len(got) != len(usual) || !bytes.Equal(tablesLast(got), tablesLast(usual)) {
						t.Fatalf("in pieces of %d bytes: %d bytes that differ from the usual %d", size, len(got), len(usual))
					}
				}
			})
		})
	}
}

func firstService(stream []byte) uint16 {
	for _, entry := range must(ts.ParsePAT(tstest.Sections(stream, ts.PATPID)[0])) {
		if entry.ServiceID != 0 && tstest.Sections(stream, entry.PID) != nil {
			return entry.ServiceID
		}
	}
	return 0
}

// tablesLast allows for a PMT that has outgrown its packet, and so has waited for a null packet.
func tablesLast(stream []byte) []byte {
	var rest, pmts []byte
	entries := must(ts.ParsePAT(tstest.Sections(stream, ts.PATPID)[0]))
	for _, entry := range entries {
		for _, section := range tstest.Sections(stream, entry.PID) {
			pmts = append(pmts, section...)
		}
	}
	for p := range tstest.Packets(stream) {
		if p.PID() != ts.NullPID && !slices.ContainsFunc(entries, func(e ts.PATEntry) bool { return e.PID == p.PID() }) {
			rest = append(rest, p...)
		}
	}
	return append(rest, pmts...)
}

func TestPaddedAndUnpaddedStreamsComeBackByteForByte(t *testing.T) {
	s := newStation(t)
	streams := [][]byte{television(3*time.Second, 30, 0, 0), television(3*time.Second, 30, 5, 0), television(4*time.Second, 4, 2, 0)}
	var usual [][]byte
	for _, in := range streams {
		usual = append(usual, must(s.watch(s.viewers[0], s.scramble(in), datagram)))
	}
	s.trace(service)
	for i, in := range streams {
		s.untilBothVariants(func() {
			air := s.scramble(in)
			wantNothingClear(t, in, air, layoutIn(t, air))
			if got := must(s.watch(s.viewers[0], air, datagram)); !bytes.Equal(got, usual[i]) {
				t.Fatalf("stream %d differs", i)
			}
			if wholeRuns := i < 2; wholeRuns && tstest.ContinuityErrors(air) != nil {
				t.Fatal(tstest.ContinuityErrors(air))
			}
		})
	}
}

func TestViewerLosesNothingAsATraceComesAndGoes(t *testing.T) {
	s, in := newStation(t), television(20*time.Second, 20, 2, 0)
	change := func(do func()) func() {
		return func() {
			do()
			s.own.Sync(t.Context())
		}
	}
	cancelled := []operator.Entitlement{{Chip: s.viewers[2], Package: "all"}}
	air := s.scrambleFrom(&pieces{data: in, size: datagram, events: map[int]func(){
		1: change(func() { s.trace(service) }),
		2: change(func() { must(s.Unentitle(t.Context(), cancelled)) }),
		3: change(func() { check(s.Rekey(t.Context())) }),
		6: change(func() { check(trace.Stop(t.Context(), s.Headend)) }),
		7: change(func() { s.trace(service) }),
		9: change(func() { check(trace.Stop(t.Context(), s.Headend)) }),
	}}, scramble.Config{Algorithm: klad.CISSA})
	layout := layoutIn(t, air)
	if doubled := count(air, layout.Copies[0]); doubled < 100 {
		t.Errorf("%d packets were doubled in 14 s", doubled)
	}
	if tail := air[len(air)/ts.PacketSize*95/100*ts.PacketSize:]; count(tail, layout.Copies[0], layout.Copies[1], layout.Keys) > 0 {
		t.Error("the trace goes on after it has stopped")
	}
	for _, chip := range s.viewers[:2] {
		out := must(s.watch(chip, air, datagram))
		if !bytes.Equal(tstest.Only(out, videoPID), tstest.Only(in, videoPID)) || count(out, layout.Copies[0], layout.Copies[1], layout.Keys) > 0 {
			t.Fatal("the video differs, or the trace shows")
		}
		if pmts := tstest.Sections(out, pmtPID); slices.ContainsFunc(pmts, func(pmt ts.Section) bool { return !bytes.Equal(pmt, pmts[0]) }) {
			t.Error("the viewer's PMT changes")
		}
	}
}

func TestSwitchOfSourcesLosesNothing(t *testing.T) {
	s, random := newStation(t), rand.New(rand.NewPCG(1, 2))
	s.trace(service)
	var in []byte
	for i := range uint64(25) {
		// Each source is cut off in or just after a run.
		source := television(time.Second, 30, 1, i*1e9+i)
		in = append(in, source[:(28*32+2*6+random.IntN(64))*ts.PacketSize]...)
	}
	s.untilBothVariants(func() {
		air := s.scrambleFrom(&pieces{data: in, size: datagram}, scramble.Config{Algorithm: klad.CISSA})
		if got := must(s.watch(s.viewers[0], air, datagram)); !bytes.Equal(tstest.Only(got, videoPID), tstest.Only(in, videoPID)) {
			t.Fatalf("%d packets are missing", missing(t, in, got))
		}
	})
}

// nearTrace returns the offset of a packet close to one of the trace's, after the first second.
func nearTrace(air []byte, layout doubling.Layout, random *rand.Rand) int {
	for {
		at := (len(air)/ts.PacketSize/4 + random.IntN(len(air)/ts.PacketSize/2)) * ts.PacketSize
		if pid := ts.Packet(air[at:]).PID(); pid == layout.Keys || slices.Contains(layout.Copies[:], pid) {
			return at - random.IntN(7)*ts.PacketSize
		}
	}
}

func TestLostDatagramCostsOnlyItsOwnPackets(t *testing.T) {
	s, in, random := newStation(t), television(4*time.Second, 20, 1, 0), rand.New(rand.NewPCG(3, 4))
	s.trace(service)
	s.untilBothVariants(func() {
		air := s.scrambleFrom(bytes.NewReader(in), scramble.Config{Algorithm: klad.CISSA, CryptoPeriod: 1500 * time.Millisecond})
		layout := layoutIn(t, air)
		for i := range 40 {
			at := nearTrace(air, layout, random)
			lost := air[at : at+datagram]
			out, err := s.watch(s.viewers[i%3], slices.Concat(air[:at], air[at+datagram:]), datagram)
			sure, ofCopy := count(lost, videoPID, layout.Copies[0]), count(lost, layout.Copies[1])
			got := missing(t, in, out)
			if got < sure || got > sure+ofCopy || (err != nil) != (got > sure) {
				t.Fatalf("at packet %d: %d missing for %d and %d lost; %v", at/ts.PacketSize, got, sure, ofCopy, err)
			}
		}
	})
}

func TestNoRunGetsAWrongKeyAcrossABreak(t *testing.T) {
	s, in, random := newStation(t), television(6*time.Second, 20, 1, 0), rand.New(rand.NewPCG(5, 6))
	s.trace(service)
	airs := [2][]byte{s.scramble(in), s.scramble(in)}
	layout := layoutIn(t, airs[0])
	for i := range 60 {
		from, to := nearTrace(airs[0], layout, random), nearTrace(airs[i%2], layout, random)
		if distance := max(to-from, from-to); distance < len(in)/5 {
			continue // the clock need not show it
		}
		out, err := s.watch(s.viewers[i%3], slices.Concat(airs[0][:from], airs[i%2][to:]), datagram)
		if err != nil && !errors.Is(err, report.ErrIncomplete) {
			t.Fatal(err)
		}
		sent := count(airs[0][:from], videoPID, layout.Copies[0]) + count(airs[i%2][to:], videoPID, layout.Copies[0])
		right, garbage := judge(in, out)
		// Only a counter that matches by chance hides the break, and only until the next picture.
		if right < sent && err == nil || garbage >= 20 || garbage > 0 && !countsOn(airs[0][:from], airs[i%2][to:], layout) {
			t.Fatalf("from %d to %d: of %d packets %d are right and %d garbage; %v", from, to, sent, right, garbage, err)
		}
	}
}

func countsOn(before, after []byte, layout doubling.Layout) bool {
	before, after = tstest.Only(before, videoPID, layout.Copies[0]), tstest.Only(after, videoPID, layout.Copies[0])
	return (ts.Packet(before[len(before)-ts.PacketSize:]).Continuity()+1)&0x0F == ts.Packet(after).Continuity()
}

func TestJoiningIsNoLoss(t *testing.T) {
	s, in, random := newStation(t), television(5*time.Second, 20, 1, 0), rand.New(rand.NewPCG(7, 8))
	s.trace(service)
	air := s.scramble(in)
	layout := layoutIn(t, air)
	for i := range 12 {
		rest := air[nearTrace(air, layout, random):]
		out := must(s.watch(s.viewers[i%3], rest, datagram))
		if tail := tstest.Only(in, videoPID); !bytes.HasSuffix(tstest.Only(out, videoPID), tail[len(tail)*9/10:]) || missing(t, in, out) == 0 {
			t.Fatal("the video does not come whole in the end")
		}
	}
}

func TestMissingPIDsAreReported(t *testing.T) {
	s, in := newStation(t), television(3*time.Second, 20, 0, 0)
	s.trace(service)
	air := s.scramble(in)
	layout := layoutIn(t, air)
	var filtered []byte
	for p := range tstest.Packets(air) {
		if p.PID() != layout.Keys {
			filtered = append(filtered, p...)
		}
	}
	out, err := s.watch(s.viewers[0], filtered, datagram)
	if !errors.Is(err, report.ErrIncomplete) || !strings.Contains(err.Error(), "being traced") || missing(t, in, out) != count(air, layout.Copies[0]) {
		t.Errorf("%d packets are missing, and the outcome is %v", missing(t, in, out), err)
	}
}

func TestStrangerOpensNoVariantAndLeavesTheStreamWhole(t *testing.T) {
	s, in := newStation(t), television(2*time.Second, 20, 0, 0)
	s.trace(service)
	air := s.scramble(in)
	out, err := s.watch(s.stranger, air, datagram)
	if !errors.Is(err, emm.ErrNotEntitled) || s.opened != [2]int{} || !bytes.Equal(out, air) {
		t.Errorf("%v; opened %v", err, s.opened)
	}
}

// TestCostWithFiveColluders also checks that nothing in the trace keys tells the variants apart.
func TestCostWithFiveColluders(t *testing.T) {
	const cards, packetsIn8Mbit = 1_000_000, 106
	s, in := newStation(t), television(10*time.Second, packetsIn8Mbit-1, 0, 0)
	s.trace(service)
	groups := scoring.Begin(cards).Groups
	var ranges []emm.CardRange
	for _, g := range groups {
		ranges = append(ranges, g.Cards)
	}
	for colluder := range emm.CardNumber(5) {
		for card, size := 1+colluder*200_000, emm.CardNumber(1<<10); size > 0; size >>= 5 {
			i := slices.IndexFunc(ranges, func(r emm.CardRange) bool { return r.Last >= card })
			var parts []emm.CardRange
			for first := ranges[i].First; first < ranges[i].Last; first += size {
				parts = append(parts, emm.CardRange{First: first, Last: first + size - 1})
			}
			ranges = slices.Replace(ranges, i, i+1, parts...)
		}
	}
	check(s.Change(t.Context(), &operator.Entry{Action: "grow"}, func(tx *store.Tx) error {
		settings := must(tx.Settings())
		settings.NextCard = cards + 1
		return errors.Join(tx.PutSettings(settings), tx.PutTraceLayout(variant.Layout{Service: service, Number: 1, Groups: ranges}))
	}))
	air := s.scrambleFrom(bytes.NewReader(in), scramble.Config{Algorithm: klad.CISSA, CryptoPeriod: 5 * time.Second})
	layout := layoutIn(t, air)
	cost := float64(count(air, layout.Copies[1], layout.Keys)*ts.PacketSize) / float64(len(in))
	t.Logf("%d groups and %d runs cost %.2f%% of %d bit/s", len(ranges), count(air, layout.Copies[1])/16, 100*cost, len(in)*8/10)
	if cost > 0.03 || count(air, layout.Copies[1]) < 14*16 || missing(t, in, must(s.watch(s.viewers[0], air, len(air)))) > 0 {
		t.Error("it costs too much, or does not work")
	}

	subsets, wrapped := map[uint32][]byte{}, map[string]bool{}
	for _, section := range tstest.Sections(air, layout.Keys) {
		if e, _ := emm.Parse(section); e.Kind == emm.KindTraceKeys && !wrapped[string(section[29:45])] {
			for entry := range slices.Chunk(section[25:], 20) {
				subsets[e.Round] = append(subsets[e.Round], entry[:4]...)
				wrapped[string(entry[4:])] = true
			}
		}
	}
	var lists [][]byte
	for _, list := range subsets {
		lists = append(lists, list)
	}
	if len(lists) != 2 || !bytes.Equal(lists[0], lists[1]) || len(wrapped) != len(lists[0])/2 {
		t.Errorf("%d rounds do not all have the same subsets in the same order, each with other bytes", len(lists))
	}
}
