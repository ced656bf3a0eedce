package roundtrip

import (
	"bytes"
	"encoding/hex"
	"errors"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"

	"github.com/asticode/go-astits"

	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/internal/ca/client"
	"github.com/keyladder/keyladder/internal/ca/feed"
	"github.com/keyladder/keyladder/internal/stream/descramble"
	"github.com/keyladder/keyladder/internal/stream/report"
	"github.com/keyladder/keyladder/internal/stream/scramble"
	"github.com/keyladder/keyladder/internal/testkit/testenv"
	"github.com/keyladder/keyladder/internal/testkit/tstest"
	"github.com/keyladder/keyladder/klad"
	"github.com/keyladder/keyladder/ts"
)

var fixedCW, _ = hex.DecodeString("0123456989ABCD01")

// mediaPIDs finds video and audio by their PES headers, without the help of any PMT.
func mediaPIDs(stream []byte) (pids []ts.PID) {
	for p := range tstest.Packets(stream) {
		id, ok := p.StreamID()
		if !ok || slices.Contains(pids, p.PID()) {
			continue
		}
		if b := p.Payload(); id >= 0xC0 && id <= 0xEF || id == 0xBD && bytes.HasPrefix(b[9+int(b[8]):], []byte{0x0B, 0x77}) {
			pids = append(pids, p.PID())
		}
	}
	return pids
}

func TestFixedKeyEqualsTSDuck(t *testing.T) {
	aesCW, _ := hex.DecodeString("0123456789ABCDEFFEDCBA9876543210")
	plain := testenv.Stream(t, "hd-service.ts")
	components := []ts.PID{0x78, 0x82, 0x83, 0x84, 0x8C, 0x8E}
	for algorithm, cw := range map[klad.Algorithm][]byte{klad.CSA48: fixedCW, klad.CISSA: aesCW, klad.IDSA: aesCW} {
		t.Run(algorithm.String(), func(t *testing.T) {
			theirs := testenv.Stream(t, "hd-service."+algorithm.String()+".ts")
			ours := scrambleAll(t, scramble.Config{FixedCW: cw, Algorithm: algorithm}, plain).ok(t)
			wantSame(t, theirs, ours, components...)
			wantSame(t, plain, descrambleAll(t, descramble.Config{FixedCW: cw}, theirs).ok(t), components...)
			wantSame(t, plain, descrambleAll(t, descramble.Config{FixedCW: cw}, ours).ok(t), append(components, ts.SDTPID)...)
		})
	}
}

func TestRecordingsThroughTheLadder(t *testing.T) {
	keys := filepath.Join(t.TempDir(), "keys")
	if out, err := exec.Command(filepath.Join(testenv.Commands(t), "casctl"), "demo", keys).CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	for _, name := range []string{"hd-service.ts", "multiplex.ts", "missing-pmts.ts"} {
		t.Run(name, func(t *testing.T) {
			in := testenv.Stream(t, name)
			own, err := feed.Open(t.Context(), filepath.Join(keys, "headend"), feed.Options{})
			if err != nil {
				t.Fatal(err)
			}
			defer own.Close()
			scrambled := scrambleAll(t, scramble.Config{Systems: []ca.System{own},
				EMMSources: func() []ca.EMMSource { return []ca.EMMSource{own} }}, in).ok(t)
			play := func(folder string) result {
				client, err := client.Open(filepath.Join(keys, folder), client.Options{ReadOnly: true})
				if err != nil {
					t.Fatal(err)
				}
				defer client.Close()
				return descrambleAll(t, descramble.Config{Client: client}, scrambled)
			}
			checkRoundTrip(t, in, scrambled, play("decoder").ok(t), mediaPIDs(in)...)

			stranger := play("stranger")
			if !errors.Is(stranger.err, report.ErrIncomplete) || !bytes.Equal(stranger.out, scrambled) {
				t.Fatalf("a stranger changed the stream, or ended with %v", stranger.err)
			}
			wantText(t, stranger.err.Error(), "not entitled")
		})
	}
}

func TestSwitchToAnotherFeed(t *testing.T) {
	in := slices.Concat(testenv.Stream(t, "hd-service.ts"), testenv.Stream(t, "multiplex.ts"))
	roundTrip(t, scramble.Config{}, in, mediaPIDs(in)...)
}

func TestOnlyOurOwnPacketsChange(t *testing.T) {
	for _, name := range []string{"hd-service.ts", "multiplex.ts", "missing-pmts.ts", "teletext.ts", "has-cat.ts"} {
		t.Run(name, func(t *testing.T) {
			in := testenv.Stream(t, name)
			ours := append(mediaPIDs(in), ts.PATPID, ts.CATPID, ts.SDTPID, ts.EITPID, ts.NullPID)
			programs, _ := ts.ParsePAT(tstest.Sections(in, ts.PATPID)[0])
			for _, program := range programs {
				ours = append(ours, program.PID)
			}
			others := []ts.PID{}
			for p := range tstest.Packets(in) {
				if !slices.Contains(ours, p.PID()) && !slices.Contains(others, p.PID()) {
					others = append(others, p.PID())
				}
			}
			scrambled := scrambleAll(t, scramble.Config{}, in).ok(t)
			back := descrambleAll(t, descramble.Config{}, scrambled).ok(t)
			if !bytes.Equal(tstest.Only(in, others...), tstest.Only(scrambled, others...)) {
				t.Errorf("packets on %v changed", others)
			}
			if !bytes.Equal(tstest.Only(in, others...), tstest.Only(back, others...)) {
				t.Errorf("packets on %v did not come back", others)
			}
			for _, program := range programs {
				for _, section := range tstest.Sections(back, program.PID) {
					if !slices.ContainsFunc(tstest.Sections(in, program.PID), func(s ts.Section) bool { return bytes.Equal(s, section) }) {
						t.Fatalf("PID %v has a section that the input lacks: %x", program.PID, section)
					}
				}
			}
		})
	}
}

func TestAstitsReadsOurTables(t *testing.T) {
	scrambled := scrambleAll(t, scramble.Config{}, testenv.Stream(t, "multiplex.ts")).ok(t)
	protected, flagged := map[uint16]bool{}, map[uint16]bool{}
	demuxer := astits.NewDemuxer(t.Context(), bytes.NewReader(scrambled))
	for {
		data, err := demuxer.NextData()
		if errors.Is(err, astits.ErrNoMorePackets) {
			break
		} else if err != nil {
			continue // a recording starts in mid-section
		}
		if data.PMT != nil {
			protected[data.PMT.ProgramNumber] = slices.ContainsFunc(data.PMT.ProgramDescriptors, func(d *astits.Descriptor) bool { return d.Tag == ts.TagCA })
		}
		if data.SDT != nil && data.SDT.TransportStreamID == tstest.Sections(scrambled, ts.PATPID)[0].Extension() {
			for _, svc := range data.SDT.Services {
				flagged[svc.ServiceID] = svc.HasFreeCSAMode
			}
		}
	}
	if len(protected) != 8 || len(flagged) != 8 {
		t.Fatalf("go-astits found %d PMTs and %d SDT entries, not 8", len(protected), len(flagged))
	}
	for id := range protected {
		if !protected[id] || !flagged[id] {
			t.Errorf("service %d: CA_descriptor %v, free_CA_mode %v", id, protected[id], flagged[id])
		}
	}
}

func TestAnotherSystemsStreamIsLeftAlone(t *testing.T) {
	in := testenv.Stream(t, "foreign-ca.ts")
	opaque := func(stream []byte) (kept []byte) {
		for p := range tstest.Packets(stream) {
			if p.Scrambling() != ts.Clear {
				kept = append(kept, p...)
			}
		}
		return kept
	}
	scrambled := scrambleAll(t, scramble.Config{}, in)
	wantText(t, scrambled.log, "already scrambled")
	for name, r := range map[string]result{
		"scrambler":     scrambled,
		"then a card":   descrambleAll(t, descramble.Config{}, scrambled.out),
		"a card":        descrambleAll(t, descramble.Config{}, in),
		"any fixed key": descrambleAll(t, descramble.Config{FixedCW: fixedCW}, in),
	} {
		if !errors.Is(r.err, report.ErrIncomplete) || !bytes.Equal(opaque(r.out), opaque(in)) {
			t.Errorf("%s changed scrambled packets (%d of %d bytes), or ended with %v", name, len(opaque(r.out)), len(opaque(in)), r.err)
		}
	}
}

func TestDamagedRecordingWithoutPAT(t *testing.T) {
	r := scrambleAll(t, scramble.Config{}, testenv.Stream(t, "lost-sync.ts"))
	if !errors.Is(r.err, report.ErrIncomplete) || r.report.SyncLosses == 0 || mediaPIDs(r.out) != nil {
		t.Fatalf("ended with %v after %d sync losses, with media on %v", r.err, r.report.SyncLosses, mediaPIDs(r.out))
	}
	wantText(t, r.err.Error(), "no PAT")
}
