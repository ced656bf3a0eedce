package roundtrip

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	"github.com/keyladder/keyladder/internal/stream/descramble"
	"github.com/keyladder/keyladder/internal/stream/report"
	"github.com/keyladder/keyladder/internal/stream/scramble"
	"github.com/keyladder/keyladder/internal/testkit/tstest"
	"github.com/keyladder/keyladder/klad"
	"github.com/keyladder/keyladder/ts"
)

// A history is one seeded run of both pipelines. Its oracle reads serial numbers
// and packet headers, and shares no code with them.
type history struct {
	*testing.T
	*world
	cfg       scramble.Config
	seed      int
	live      bool
	recounts  bool // a remultiplexer hides the switches from the counters
	runs      int
	artifacts func() string
}

// eachHistory runs the seeds below quick, or below $KEYLADDER_HISTORIES, and the hard ones.
func eachHistory(t *testing.T, quick int, check func(*history)) {
	count, err := strconv.Atoi(os.Getenv("KEYLADDER_HISTORIES"))
	if err != nil {
		count = quick
	}
	seeds := slices.DeleteFunc(slices.Clone(hardSeeds[t.Name()]), func(seed int) bool { return seed < count })
	for seed := range count {
		seeds = append(seeds, seed)
	}
	for _, seed := range seeds {
		t.Run(strconv.Itoa(seed), func(t *testing.T) {
			t.Parallel()
			artifacts := t.ArtifactDir
			synctest.Test(t, func(t *testing.T) {
				h := &history{T: t, seed: seed, artifacts: artifacts, world: &world{Rand: rand.New(rand.NewPCG(uint64(seed), 11))}}
				h.cfg = scramble.Config{Algorithm: klad.CISSA, CryptoPeriod: time.Duration(300+h.IntN(900)) * time.Millisecond, Threads: 1 + h.IntN(2)}
				if h.live = h.IntN(2) == 0; h.IntN(4) == 0 {
					h.cfg.FixedCW = bytes.Repeat(fixedCW, 2)
				}
				if h.IntN(3) == 0 {
					h.cfg.Services = []string{"1"}
				}
				check(h)
			})
		})
	}
}

// paced gives a few packets at a time, at the pace of their PCRs.
type paced struct {
	pieces
	clock ts.Clock
}

func (p *paced) Read(b []byte) (int, error) {
	n, err := p.pieces.Read(b)
	for packet := range tstest.Packets(b[:n]) {
		before := p.clock.Now()
		p.clock.Observe(packet)
		time.Sleep(min(p.clock.Now()-before, 40*time.Millisecond)) // a clock that leaps makes no pause
	}
	return n, err
}

func (h *history) reader(packets []ts.Packet) io.Reader {
	if data := slices.Concat(packets...); h.live {
		return &paced{pieces: pieces{data, (1 + h.IntN(7)) * ts.PacketSize}}
	}
	return bytes.NewReader(slices.Concat(packets...))
}

func (h *history) scramble(in []ts.Packet) ([]ts.Packet, result) {
	r := h.ended(in, scrambleFrom(h, h.cfg, h.reader(in)))
	return slices.Collect(tstest.Packets(r.out)), r
}

func (h *history) descramble(in []ts.Packet) ([]ts.Packet, result) {
	r := h.ended(in, descrambleFrom(h, descramble.Config{FixedCW: h.cfg.FixedCW, Threads: h.cfg.Threads}, h.reader(in)))
	return slices.Collect(tstest.Packets(r.out)), r
}

// ended keeps the streams of a history that fails, for go test -artifacts.
func (h *history) ended(in []ts.Packet, r result) result {
	h.runs++
	name := strconv.Itoa(h.runs)
	h.Cleanup(func() {
		if h.Failed() {
			h.Logf("run %s in %s: live %v, fixed key %v, services %v: %v", name, h.artifacts(), h.live, h.cfg.FixedCW != nil, h.cfg.Services, errors.Join(r.err,
				os.WriteFile(filepath.Join(h.artifacts(), name+"-in.ts"), slices.Concat(in...), 0o644),
				os.WriteFile(filepath.Join(h.artifacts(), name+"-out.ts"), r.out, 0o644)))
		}
	})
	if r.err != nil && !errors.Is(r.err, report.ErrIncomplete) {
		h.Fatal(r.err)
	}
	return r
}

// A trace is how far each PID has come, by its continuity counter and its PCR.
type trace struct {
	next   map[ts.PID]uint8
	clocks map[ts.PID]uint64
	last   map[ts.PID]ts.Packet
}

// follow takes p, and reports whether it follows on from the packets so far.
func (t trace) follow(p ts.Packet) bool {
	if bytes.Equal(p, t.last[p.PID()]) {
		return true
	}
	isNewTable := t.last[p.PID()] == nil && p.UnitStart() && p.Scrambling() == ts.Clear && !bytes.HasPrefix(p.Payload(), []byte{0, 0, 1})
	t.last[p.PID()] = p
	due, inStep := t.next[p.PID()]
	if inStep = inStep && p.Continuity() == due && !p.Discontinuity(); p.HasPayload() {
		t.next[p.PID()] = (p.Continuity() + 1) & 0x0F
	}
	if ticks, ok := p.PCR(); ok {
		before, known := t.clocks[p.PID()]
		inStep, t.clocks[p.PID()] = inStep && known && ticks-before <= ts.PCRRate*15/100, ticks
	}
	return inStep || isNewTable || p.PID() == ts.NullPID
}

// unseen returns how many packets at the start of after could as well follow on from before.
func unseen(before, after []ts.Packet) int {
	t := trace{map[ts.PID]uint8{}, map[ts.PID]uint64{}, map[ts.PID]ts.Packet{}}
	for _, p := range before {
		t.follow(p)
	}
	for i, p := range after {
		if !t.follow(p) {
			return i
		}
	}
	return len(after)
}

// feed joins encoders at random packets. After a switch the tables come within lateTicks.
func (h *history) feed(lateTicks int, next func() *encoder) (in []ts.Packet) {
	for i := range 2 + h.IntN(2) {
		e := next()
		e.run(h.IntN(30), 0)
		quiet := 1 + h.IntN(min(lateTicks, 20+100*i))
		packets := e.run(quiet+30+h.IntN(40), quiet)
		packets = packets[h.IntN(len(e.parts)) : len(packets)-min(h.IntN(20), len(packets)/8)] // it outlasts the joining time
		if h.recounts {
			recount(in, packets)
		}
		h.markBlind(packets[:unseen(in, packets)])
		in = append(in, packets...)
	}
	return in
}

func (h *history) markBlind(packets []ts.Packet) {
	for _, p := range packets {
		if f := h.factOf(p); f != nil {
			f.blind = true
		}
	}
}

// recount makes the counters of after go on from those of before.
func recount(before, after []ts.Packet) {
	last := map[ts.PID]uint8{}
	for _, p := range before {
		last[p.PID()] = p.Continuity()
	}
	for _, p := range after {
		last[p.PID()]++
		p.SetContinuity(last[p.PID()])
	}
}

// disturb loses or repeats a datagram, or repeats a packet, a few times.
func (h *history) disturb(packets []ts.Packet, from int) []ts.Packet {
	packets = slices.Clone(packets)
	for at := from + h.IntN(600); at < len(packets)-7; at += 200 + h.IntN(600) {
		switch h.IntN(4) {
		case 0:
			packets = slices.Insert(packets, at, packets[at])
		case 1:
			if at < len(packets)*3/4 { // later than that, the end may come before any table
				packets = slices.Insert(packets, at, slices.Clone(packets[at:at+7])...)
			}
		default:
			packets = slices.Delete(packets, at, at+7)
		}
	}
	return packets
}

func (h *history) isLeak(p ts.Packet) bool {
	f := h.factOf(p)
	return f != nil && f.isMedia && !f.blind && (h.cfg.Services == nil || f.service == 1)
}

func (h *history) wantNoLeak(scrambled []ts.Packet) {
	h.Helper()
	if i := slices.IndexFunc(scrambled, h.isLeak); i >= 0 {
		h.Fatalf("packet %d of %d left in the clear on PID %v", i, len(scrambled), scrambled[i].PID())
	}
}

// judge counts the video and audio of in that back lacks, and the packets of back that are clear garbage.
func (h *history) judge(in, back []ts.Packet) (lost, wrong int) {
	pids, returned := map[ts.PID]bool{}, map[*fact]bool{}
	for _, f := range h.facts {
		pids[f.packet.PID()] = true
	}
	var wrongAt, lostAt []int
	for i, p := range back {
		switch f := h.factOf(p); {
		case f != nil:
			returned[f] = p.Scrambling() == ts.Clear && bytes.Equal(p[4:], f.packet[4:])
		case pids[p.PID()] && p.Scrambling() == ts.Clear && isNoise(p.Payload()):
			wrongAt = append(wrongAt, i)
		}
	}
	for i, p := range in {
		if f := h.factOf(p); f != nil && f.isMedia && !f.blind && !returned[f] {
			lostAt = append(lostAt, i)
		}
	}
	h.Logf("lost %v of the input, wrong %v of the output", lostAt[:min(len(lostAt), 8)], wrongAt[:min(len(wrongAt), 30)])
	return len(lostAt), len(wrongAt)
}

// isNoise tells garbage from the sections of tables and ECMs, which are all padded with 0x00 or 0xFF.
func isNoise(payload []byte) bool {
	return len(payload) > 0 && bytes.Count(payload, []byte{0})+bytes.Count(payload, []byte{0xFF}) < 20
}

func (h *history) wantAllBack(in []ts.Packet) {
	h.Helper()
	scrambled, first := h.scramble(in)
	h.wantNoLeak(scrambled)
	back, second := h.descramble(scrambled)
	if lost, wrong := h.judge(in, back); lost+wrong > 0 || first.err != nil || second.err != nil {
		h.Fatalf("%d lost and %d wrong; %v; %v\n%s%s", lost, wrong, first.err, second.err, first.log, second.log)
	}
}

func TestHistoriesOfSwitchesAheadOfTheScrambler(t *testing.T) {
	eachHistory(t, 16, func(h *history) { h.wantAllBack(h.feed(45, h.newEncoder)) })
}

func TestHistoriesOfRemultiplexedSwitches(t *testing.T) {
	eachHistory(t, 16, func(h *history) {
		h.recounts = true
		h.wantAllBack(h.feed(45, h.newEncoder))
	})
}

// backups returns a maker of encoders, of which each is a backup of the one before.
func (h *history) backups() func() *encoder {
	e := h.newEncoder()
	return func() *encoder {
		e = e.backup()
		return e
	}
}

func TestHistoriesOfBackups(t *testing.T) {
	eachHistory(t, 16, func(h *history) { h.wantAllBack(h.feed(45, h.backups())) })
}

func (h *history) wantNoSilentLoss(in []ts.Packet) {
	h.Helper()
	scrambled, first := h.scramble(in)
	h.wantNoLeak(scrambled)
	back, second := h.descramble(scrambled)
	if lost, wrong := h.judge(in, back); wrong > 0 || lost > 0 && errors.Join(first.err, second.err) == nil {
		h.Fatalf("%d lost and %d wrong; %v; %v\n%s%s", lost, wrong, first.err, second.err, first.log, second.log)
	}
}

func TestHistoriesOfLateTablesAndLosses(t *testing.T) {
	eachHistory(t, 8, func(h *history) { h.wantNoSilentLoss(h.disturb(h.feed(120, h.newEncoder), 0)) })
}

func TestHistoriesOfLateBackups(t *testing.T) {
	eachHistory(t, 8, func(h *history) { h.wantNoSilentLoss(h.disturb(h.feed(120, h.backups()), 0)) })
}

// received returns the packets of in whose scrambled forms are among some.
func (h *history) received(in, scrambled, some []ts.Packet) (got []ts.Packet) {
	present := map[*byte]bool{}
	for _, p := range some {
		present[&p[0]] = true
	}
	byPID := map[ts.PID][]ts.Packet{}
	for _, p := range in {
		if h.factOf(p) != nil {
			byPID[p.PID()] = append(byPID[p.PID()], p)
		}
	}
	for _, p := range scrambled {
		if queue := byPID[p.PID()]; len(queue) > 0 {
			if byPID[p.PID()] = queue[1:]; present[&p[0]] {
				got = append(got, queue[0])
			}
		}
	}
	return got
}

func TestHistoriesOfLostDatagrams(t *testing.T) {
	eachHistory(t, 8, func(h *history) {
		// Two losses at once put all in doubt, and leave no evidence between them. So
		// each link has its own stretch of the stream, and neither has the very end.
		turn := h.IntN(2)
		disturb := func(packets []ts.Packet) []ts.Packet {
			from, to := len(packets)*turn/2, len(packets)*(4+5*turn)/10
			turn = 1 - turn
			return slices.Concat(packets[:from], h.disturb(packets[from:to], 50), packets[to:])
		}
		in := disturb(h.newEncoder().run(300, 0))
		scrambled, first := h.scramble(in)
		h.wantNoLeak(scrambled)
		delivered := disturb(scrambled)
		back, second := h.descramble(delivered)
		if lost, wrong := h.judge(h.received(in, scrambled, delivered), back); lost+wrong > 0 || first.err != nil || second.err != nil {
			h.Fatalf("%d lost and %d wrong; %v; %v\n%s%s", lost, wrong, first.err, second.err, first.log, second.log)
		}
	})
}

// The descrambler's input goes over, at any packet, to a later point of the same
// scrambler, to another scrambler of the same feed, or to one of another feed.
func TestHistoriesOfBreaksAheadOfTheDescrambler(t *testing.T) {
	eachHistory(t, 16, func(h *history) {
		inA := h.newEncoder().run(220, 0)
		a, _ := h.scramble(inA)
		inB, b, change := inA, a, h.IntN(3)
		if change == 2 {
			inB = h.newEncoder().run(220, 0)
		}
		if change > 0 {
			b, _ = h.scramble(inB)
		}
		h.wantSafeSwitch(inA, a, inB, b)
	})
}

func TestHistoriesOfTwoScramblers(t *testing.T) {
	eachHistory(t, 16, func(h *history) {
		e := h.newEncoder()
		inB, inA := e.backup().run(220, 0), e.run(220, 0)
		a, _ := h.scramble(inA)
		b, _ := h.scramble(inB)
		h.wantSafeSwitch(inA, a, inB, b)
	})
}

// wantSafeSwitch descrambles the start of a and the end of b, which are the scrambled forms of inA and inB.
func (h *history) wantSafeSwitch(inA, a, inB, b []ts.Packet) {
	h.Helper()
	cut := len(a)/6 + h.IntN(len(a)/4) // past the first half second, in which a new PID is no sign
	from := cut*len(b)/len(a) + h.IntN(4)*h.IntN(len(b)/6)
	delivered := slices.Concat(a[:cut], b[from:])
	back, r := h.descramble(delivered)
	lost, wrong := h.judge(slices.Concat(h.received(inA, a, a[:cut]), h.received(inB, b, b[from:])), back)

	hidden := b[from:][:unseen(a[:cut], b[from:])]
	blind := untilNextStarts(hidden)
	if slices.ContainsFunc(back, mimicsSection) {
		blind = len(hidden)
	}
	// A key is lost only if it was in use for the last time ahead of the next ECM.
	mayLose := blind + len(b)*8/220
	if wrong > blind || lost > mayLose || lost+wrong > 0 && r.err == nil {
		h.Fatalf("%d lost and %d wrong, of %d that nothing showed; %v\n%s", lost, wrong, blind, r.err, r.log)
	}
}

// untilNextStarts counts the scrambled packets that come ahead of their PID's next PES start.
func untilNextStarts(packets []ts.Packet) (count int) {
	started := map[ts.PID]bool{}
	for _, p := range packets {
		if started[p.PID()] = started[p.PID()] || p.UnitStart(); !started[p.PID()] && p.Scrambling() != ts.Clear {
			count++
		}
	}
	return count
}

// mimicsSection reports whether a wrong key has by chance made the start of a section, as it does once in 1,024 times.
func mimicsSection(p ts.Packet) bool {
	b := p.Payload()
	return p.UnitStart() && isNoise(b) && b[0] == 0 && b[2]&0x30 == 0x30
}
