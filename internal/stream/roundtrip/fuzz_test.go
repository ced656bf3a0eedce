package roundtrip

import (
	"bytes"
	"testing"
	"time"

	"github.com/keyladder/keyladder/internal/stream/descramble"
	"github.com/keyladder/keyladder/internal/stream/scramble"
	"github.com/keyladder/keyladder/internal/testkit/tstest"
	"github.com/keyladder/keyladder/ts"
)

func fuzzSeed() []byte {
	named := one
	named.Name = "One"
	b := builder(named)
	b.Nulls = 1
	for _, services := range [][]tstest.Service{{named}, {named, with(two, one.Components[1])}} {
		b.Services = services
		b.PATVersion++
		b.Tables()
		b.Frame()
		b.Ticks += ts.PCRRate / 4
	}
	return b.Bytes
}

// mendCRCs lets changed tables past their checks, which a fuzzer could not do by luck.
func mendCRCs(stream []byte) []byte {
	stream = bytes.Clone(stream)
	for p := range tstest.Packets(stream) {
		if b := p.Payload(); p.UnitStart() && len(b) > 16 && b[0] == 0 && b[2]&0x8F == 0x80 && b[3] >= 9 && int(b[3])+4 <= len(b) {
			section := ts.Section(b[1 : 4+int(b[3])])
			section.SetVersion(section.Version())
		}
	}
	return stream
}

var fastPeriods = scramble.Config{CryptoPeriod: 200 * time.Millisecond, Threads: 1}

func FuzzScrambler(f *testing.F) {
	f.Add(fuzzSeed(), uint16(5000))
	f.Fuzz(func(t *testing.T, in []byte, size uint16) {
		out := scrambleFrom(t, fastPeriods, &pieces{mendCRCs(in), int(size) + 100}).out
		if len(out)%ts.PacketSize != 0 {
			t.Fatalf("wrote %d bytes", len(out))
		}
		// Only a PID that a PAT has given to a PMT may pass what looks like video.
		tables := map[ts.PID]bool{ts.PATPID: true, ts.CATPID: true, ts.NullPID: true}
		for _, section := range tstest.Sections(out, ts.PATPID) {
			programs, _ := ts.ParsePAT(section)
			for _, program := range programs {
				tables[program.PID] = true
			}
		}
		for p := range tstest.Packets(out) {
			if id, ok := p.StreamID(); p[0] != ts.SyncByte || ok && id&0xF0 == 0xE0 && !tables[p.PID()] && !p.Damaged() {
				t.Fatalf("let out %x", p[:16])
			}
		}
	})
}

func FuzzDescrambler(f *testing.F) {
	f.Add(scrambleAll(f, fastPeriods, fuzzSeed()).ok(f), uint16(5000), false)
	f.Add(scrambleAll(f, scramble.Config{FixedCW: fixedCW}, fuzzSeed()).ok(f), uint16(200), true)
	f.Fuzz(func(t *testing.T, in []byte, size uint16, fixed bool) {
		cfg := descramble.Config{Threads: 1}
		if fixed {
			cfg.FixedCW = fixedCW
		}
		r := descrambleFrom(t, cfg, &pieces{mendCRCs(in), int(size) + 100})
		for p := range tstest.Packets(r.out) {
			if p[0] != ts.SyncByte {
				t.Fatalf("let out %x", p[:16])
			}
		}
		if uint64(len(r.out)) != r.report.PacketsOut*ts.PacketSize {
			t.Fatalf("wrote %d bytes and reported %d packets", len(r.out), r.report.PacketsOut)
		}
	})
}
