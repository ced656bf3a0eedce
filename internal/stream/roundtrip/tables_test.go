package roundtrip

import (
	"bytes"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/keyladder/keyladder/internal/stream/descramble"
	"github.com/keyladder/keyladder/internal/stream/report"
	"github.com/keyladder/keyladder/internal/stream/scramble"
	"github.com/keyladder/keyladder/internal/testkit/tstest"
	"github.com/keyladder/keyladder/klad"
	"github.com/keyladder/keyladder/ts"
)

func padding(size int) (loop ts.Descriptors) {
	for size > 0 {
		n := min(size, 200)
		if size-n == 1 {
			n--
		}
		loop, size = append(append(loop, 0xF0, byte(n-2)), make([]byte, n-2)...), size-n
	}
	return loop
}

func TestOutputOpensWithAllThatADecoderNeeds(t *testing.T) {
	b := builder(one)
	b.Frame()
	scrambled, _ := roundTrip(t, scramble.Config{}, b.Play(time.Second), video, audio)
	var order []ts.PID
	for p := range tstest.Packets(scrambled[:6*ts.PacketSize]) {
		order = append(order, p.PID())
	}
	cat, _ := ts.ParseCAT(tstest.Sections(scrambled, ts.CATPID)[0])
	if want := []ts.PID{ts.PATPID, ts.CATPID, one.PID, cat.CAs()[0].PID, ecmPID(t, scrambled, one), video}; !slices.Equal(order, want) {
		t.Errorf("the output opens with %v, not %v", order, want)
	}
}

// https://github.com/kierank/libmpegts/issues/10
func TestPMTsOfEveryLengthNearAPacket(t *testing.T) {
	for _, size := range []int{145, 150, 151, 152, 153, 156, 157, 158, 160, 335, 340, 700, 992} {
		svc := one
		svc.Descriptors = padding(size)
		in := builder(svc).Play(500 * time.Millisecond)
		scrambled, back := roundTrip(t, scramble.Config{}, in, video, audio)
		if got := pmts(t, scrambled, svc); len(got) != 6 || got[5].Descriptors.CAs() == nil {
			t.Errorf("with %d bytes of descriptors, %d PMTs", size, len(got))
		}
		if sections := tstest.Sections(back, svc.PID); !bytes.Equal(sections[len(sections)-1], svc.Section()) {
			t.Errorf("with %d bytes of descriptors, the PMT did not come back", size)
		}
	}
}

func TestFullPMTFailsClosed(t *testing.T) {
	svc := one
	svc.Descriptors = padding(995)
	in := builder(svc).Play(time.Second)
	r := scrambleAll(t, scramble.Config{}, in)
	if !errors.Is(r.err, report.ErrIncomplete) {
		t.Errorf("ended with %v", r.err)
	}
	wantHidden(t, in, r.out, video, audio)
}

// https://github.com/asticode/go-astits/issues/25, https://github.com/openhdf/enigma2/issues/48
func TestPMTsShareAPIDWithPrivateSections(t *testing.T) {
	second := two
	second.PID = one.PID
	b := builder(one, second)
	private := append([]byte{0xC0, 0x70, 170}, b.Random(170)...)
	for range 10 {
		b.Sections(ts.PATPID, tstest.PAT(0, one, second))
		b.Sections(one.PID, private, one.Section(), second.Section())
		b.Frame()
	}
	scrambled, _ := roundTrip(t, scramble.Config{Services: []string{"2"}}, b.Bytes, video2, audio2)
	wantSame(t, b.Bytes, scrambled, video, audio)
	kept := 0
	for _, section := range tstest.Sections(scrambled, one.PID) {
		if bytes.Equal(section, private) || bytes.Equal(section, one.Section()) {
			kept++
		}
	}
	if kept != 21 {
		t.Errorf("%d of the other sections are left, not 21 with the opening's", kept)
	}
}

func TestPCROnThePMTPID(t *testing.T) {
	svc := one
	svc.PCRPID = svc.PID
	b := builder(svc)
	for range 200 {
		b.Sections(ts.PATPID, tstest.PAT(0, svc))
		b.Packet(svc.PID, true, b.PCRField(), append([]byte{0}, svc.Section()...))
		b.Frame()
	}
	scrambled, _ := roundTrip(t, scramble.Config{CryptoPeriod: time.Second}, b.Bytes, video, audio)
	pcrs := 0
	for p := range tstest.Packets(scrambled) {
		if _, ok := p.PCR(); ok {
			pcrs++
		}
	}
	if pcrs != 200 || keyChanges(scrambled, video) != 3 {
		t.Errorf("%d PCRs and %d key changes", pcrs, keyChanges(scrambled, video))
	}
}

// https://github.com/tsduck/tsduck/issues/1264, https://github.com/catalinii/minisatip/pull/1427
func TestServicesAndComponentsComeAndGo(t *testing.T) {
	const extra = 0x105
	for _, nulls := range []int{0, 3} {
		b := builder(one)
		b.Nulls = nulls
		b.Play(time.Second)
		for i, services := range [][]tstest.Service{
			{with(one, ts.Component{Type: tstest.MPEGAudio, PID: extra})}, {one, two}, {two}, {one, two}, {tstest.TV(7, 0x100), two}, {one},
		} {
			b.Services, b.PATVersion = services, uint8(i+1)
			b.Frame() // new components come ahead of their tables
			b.Play(time.Second)
		}
		scrambled, _ := roundTrip(t, scramble.Config{CryptoPeriod: 700 * time.Millisecond}, b.Bytes, video, audio, extra, video2, audio2)
		sections := tstest.Sections(scrambled, one.PID)
		for i, section := range sections[1:] {
			if last := sections[i]; section.Extension() == last.Extension() && section.Version() == last.Version() && !bytes.Equal(section, last) {
				t.Fatalf("the PMT changed within version %d", last.Version())
			}
		}
	}
}

func TestChosenServiceLeaves(t *testing.T) {
	b := builder(one, two)
	b.Play(time.Second)
	b.Services, b.PATVersion = []tstest.Service{two}, 1
	b.Tables()
	b.PES(video, 0xE0, nil, 5)
	r := scrambleAll(t, scramble.Config{Services: []string{"1"}}, b.Play(time.Second))
	if !errors.Is(r.err, report.ErrIncomplete) {
		t.Errorf("ended with %v", r.err)
	}
	wantText(t, r.log, "has left the stream")
	wantHidden(t, b.Bytes, r.out, video)
}

// https://github.com/catalinii/minisatip/pull/1442
func TestSharedComponentsShareAKey(t *testing.T) {
	sharer := with(two, one.Components[1])
	in := builder(one, sharer).Play(2 * time.Second)
	scrambled, _ := roundTrip(t, scramble.Config{CryptoPeriod: time.Second}, in, video, audio, video2, audio2)
	if ecmPID(t, scrambled, one) != ecmPID(t, scrambled, sharer) {
		t.Error("the services have different ECMs")
	}
	second := descrambleAll(t, descramble.Config{Services: []string{"2"}}, scrambled).ok(t)
	wantSame(t, in, second, audio, video2, audio2)
	wantSame(t, scrambled, second, video, one.PID)

	scrambled, _ = roundTrip(t, scramble.Config{Services: []string{"1"}}, in, video, audio)
	wantSame(t, in, scrambled, video2, audio2)
	wantSame(t, in, descrambleAll(t, descramble.Config{Services: []string{"2"}}, scrambled).ok(t), audio)
}

func TestGroupsMergeAndSplit(t *testing.T) {
	b := builder(one, two)
	b.Nulls = 1
	b.Play(time.Second)
	b.Services = []tstest.Service{one, with(two, one.Components[1])}
	b.Tables()
	b.Play(time.Second)
	b.Services = []tstest.Service{one, two}
	b.Tables()
	b.Play(time.Second)
	b.Services, b.PATVersion = []tstest.Service{one, two, with(tstest.TV(3, 0x300), one.Components[1])}, 1
	for range 15 {
		b.Frame() // ahead of its tables
	}
	roundTrip(t, scramble.Config{CryptoPeriod: 300 * time.Millisecond}, b.Play(time.Second), video, audio, video2, audio2, 0x301)
}

// https://github.com/tsduck/tsduck/issues/1342
func TestPCROnAnotherServicesPID(t *testing.T) {
	radio := two
	radio.PCRPID, radio.Components = video, two.Components[1:]
	in := builder(one, radio).Play(3 * time.Second)
	scrambled, _ := roundTrip(t, scramble.Config{Services: []string{"0x2"}, CryptoPeriod: time.Second}, in, audio2)
	wantSame(t, in, scrambled, video, audio)
	if n := keyChanges(scrambled, audio2); n != 2 {
		t.Errorf("%d key changes", n)
	}
}

func TestInputTakesOurPIDs(t *testing.T) {
	first := scrambleAll(t, scramble.Config{}, builder(one).Play(time.Second)).ok(t)
	cat, _ := ts.ParseCAT(tstest.Sections(first, ts.CATPID)[0])
	ecm, emm := ecmPID(t, first, one), cat.CAs()[0].PID
	b := builder(one)
	b.Play(10 * time.Second)
	b.Services = []tstest.Service{with(one, ts.Component{Type: tstest.MPEGAudio, PID: ecm})}
	b.Frame()
	note := tstest.Section(0x90, 1, 0, []byte("not an EMM"))
	b.Sections(emm, note)
	in := b.Play(2 * time.Second)

	scrambled := scrambleAll(t, scramble.Config{CryptoPeriod: time.Second}, in)
	back := descrambleAll(t, descramble.Config{}, scrambled.ok(t)).ok(t)
	checkRoundTrip(t, in, scrambled.out, back, video, audio)
	wantText(t, scrambled.log, "which move")
	if !bytes.HasSuffix(tstest.Only(back, ecm), tstest.Only(in, ecm)) || !bytes.HasSuffix(tstest.Only(back, emm), tstest.Only(in, emm)) {
		t.Error("the input's packets on our former PIDs did not come back")
	}
}

func TestCATAndCASystemAlreadyThere(t *testing.T) {
	theirECM, theirEMM := ts.CA{SystemID: 0x0500, PID: 0x300}, ts.CA{SystemID: 0x0500, PID: 0x301}
	svc := with(one)
	svc.Descriptors, svc.Components[1].Descriptors = theirECM.Descriptor(), theirECM.Descriptor()
	b := builder(svc)
	cat := tstest.Section(ts.TableCAT, 0xFFFF, 3, theirEMM.Descriptor())
	for range 5 {
		b.Sections(ts.CATPID, cat)
		b.Sections(theirECM.PID, []byte{0x80, 0x70, 1, 7})
		b.Play(400 * time.Millisecond)
	}
	scrambled, back := roundTrip(t, scramble.Config{}, b.Bytes, video, audio)
	for _, section := range tstest.Sections(scrambled, ts.CATPID) {
		if loop, _ := ts.ParseCAT(section); len(loop.CAs()) != 2 || loop.CAs()[0] != theirEMM {
			t.Fatalf("the CAT holds %v", loop.CAs())
		}
	}
	wantSame(t, b.Bytes, back, theirECM.PID)
	if !bytes.Equal(tstest.Sections(back, ts.CATPID)[0], cat) || !bytes.Equal(tstest.Sections(back, svc.PID)[0], svc.Section()) {
		t.Error("the other system's signalling did not come back")
	}
}

// https://github.com/braice/MuMuDVB/pull/111
func TestInputGoesInAndOutOfAnotherScrambling(t *testing.T) {
	b := builder(one)
	from := len(b.Play(time.Second))
	to := len(b.Play(time.Second))
	in := b.Play(time.Second)
	for p := range tstest.Packets(in[from:to]) {
		if p.PID() == video {
			p.SetScrambling(ts.OddKey)
			copy(p.Payload(), b.Random(184))
		}
	}
	scrambled := scrambleAll(t, scramble.Config{}, in).ok(t)
	back := descrambleAll(t, descramble.Config{}, scrambled)
	checkRoundTrip(t, in, scrambled, back.out, video, audio)
	if !errors.Is(back.err, report.ErrIncomplete) {
		t.Errorf("ended with %v", back.err)
	}
}

// https://github.com/gfto/tsdecrypt/issues/5
func TestSignallingFollowsTheTruth(t *testing.T) {
	first, second := one, two
	first.Name, second.Name = string(bytes.Repeat([]byte("long "), 40)), "\x10\x00\x05\xBF\xD5\xE0\xD2\xEB\xD9"
	b := builder(first, second)
	event := []byte{0, 1, 0, 1, 0, 0x4E, 0, 9, 0, 0, 0, 0, 0, 0, 0, 0, 0x80, 0}
	b.Sections(ts.EITPID, tstest.Section(0x4E, 2, 0, event), tstest.Section(0x4E, 1, 0, event), tstest.Section(0x4F, 2, 0, event))
	in := b.Play(time.Second)
	scrambled, back := roundTrip(t, scramble.Config{Services: []string{"первый"}, Algorithm: klad.CISSA}, in, video2, audio2)
	wantSame(t, in, scrambled, video, audio)
	wantSame(t, in, back, ts.SDTPID, ts.EITPID)
	sdt, eits := tstest.Sections(scrambled, ts.SDTPID)[0], tstest.Sections(scrambled, ts.EITPID)
	flags := []bool{sdt[14]&0x10 != 0, sdt[14+10+len(first.Name)]&0x10 != 0, eits[0][24]&0x10 != 0, eits[1][24]&0x10 != 0, eits[2][24]&0x10 != 0}
	if !slices.Equal(flags, []bool{false, true, true, false, false}) || sdt.Check() != nil || eits[0].Check() != nil {
		t.Errorf("free_CA_mode is %v, or a CRC is wrong", flags)
	}
	if mode, _ := pmts(t, scrambled, second)[0].Descriptors.Find(ts.TagScrambling); !bytes.Equal(mode, []byte{0x10}) {
		t.Errorf("scrambling_mode is %x", mode)
	}
	if len(pmts(t, back, second)[0].Descriptors) != 0 || len(back) != len(in)+3*ts.PacketSize {
		t.Errorf("more than the opening's PAT and PMTs is left over: %d packets", (len(back)-len(in))/ts.PacketSize)
	}
}

func TestUnknownServiceListsThosePresent(t *testing.T) {
	named := one
	named.Name = "News\x1b[2J"
	in := builder(named, two).Play(time.Second)
	for _, r := range []result{scrambleAll(t, scramble.Config{Services: []string{"Sport"}}, in), descrambleAll(t, descramble.Config{Services: []string{"9"}}, in)} {
		if r.err == nil || len(r.out) > 0 || bytes.ContainsRune([]byte(r.err.Error()), 0x1B) {
			t.Fatalf("wrote %d bytes and ended with %q", len(r.out), r.err)
		}
		wantText(t, r.err.Error(), "0x0001", "News", "0x0002")
	}
}

func TestChosenServiceWithoutPMT(t *testing.T) {
	in := tstest.Only(builder(one, two).Play(time.Second), ts.PATPID, one.PID, video, video2)
	scrambled := scrambleAll(t, scramble.Config{Services: []string{"2"}}, in)
	wantHidden(t, in, scrambled.out, video2)
	for _, r := range []result{scrambled, descrambleAll(t, descramble.Config{Services: []string{"2"}}, in)} {
		if !errors.Is(r.err, report.ErrIncomplete) {
			t.Fatalf("ended with %v", r.err)
		}
		wantText(t, r.err.Error(), "no PMT")
	}
}

func TestChoiceOfComponents(t *testing.T) {
	const bare, opus, vendor, subtitles, teletext, cues, metadata ts.PID = 0x110, 0x111, 0x112, 0x113, 0x114, 0x115, 0x116
	in := builder(with(one,
		ts.Component{Type: tstest.PrivatePES, PID: bare},
		ts.Component{Type: tstest.PrivatePES, PID: opus, Descriptors: []byte("\x05\x04Opus")},
		ts.Component{Type: 0xEA, PID: vendor},
		ts.Component{Type: tstest.PrivatePES, PID: subtitles, Descriptors: []byte{0x59, 0}},
		ts.Component{Type: tstest.PrivatePES, PID: teletext, Descriptors: []byte{0x56, 0}},
		ts.Component{Type: tstest.SCTE35, PID: cues},
		ts.Component{Type: 0x15, PID: metadata},
	)).Play(3 * time.Second)

	scrambled, _ := roundTrip(t, scramble.Config{}, in, video, audio, bare, opus, vendor)
	wantSame(t, in, scrambled, subtitles, teletext, cues, metadata)
	scrambled, _ = roundTrip(t, scramble.Config{Subtitles: true, Teletext: true, Data: true}, in, video, subtitles, teletext, metadata)
	wantSame(t, in, scrambled, cues)
	for _, cw := range [][]byte{fixedCW, nil} {
		scrambled, _ = roundTrip(t, scramble.Config{PIDs: []ts.PID{teletext, cues}, CryptoPeriod: time.Second, FixedCW: cw}, in, teletext, cues)
		wantSame(t, in, scrambled, video, audio)
	}
	if n := keyChanges(scrambled, teletext); n != 2 {
		t.Errorf("a component chosen by PID changed key %d times", n)
	}
}

// https://github.com/tsduck/tsduck/issues/1311
func TestMediaThatNoPMTNames(t *testing.T) {
	const stray, notes, filler = 0x500, 0x501, 0x502
	b := builder(one, two)
	for range 30 {
		b.Packet(stray, false, nil, b.Random(184))
		b.PES(stray, 0xE0, nil, 3)
		b.Packet(filler, false, nil, b.Random(184))
		b.Sections(notes, tstest.Section(0x90, 0, 0, b.Random(300)))
		b.Play(100 * time.Millisecond)
	}
	all := scrambleAll(t, scramble.Config{}, b.Bytes)
	wantText(t, all.incomplete(t), "no PMT", "0x0500")
	wantHidden(t, b.Bytes, all.out, stray)
	wantSame(t, b.Bytes, all.out, notes, filler)
	if wantText(t, all.log, "no PMT", "0x0500"); all.report.Dropped != 120 {
		t.Errorf("%d packets count as dropped", all.report.Dropped)
	}
	wantSame(t, b.Bytes, scrambleAll(t, scramble.Config{Services: []string{"1"}}, b.Bytes).ok(t), stray, notes)
}

func TestAPIDChangesItsUse(t *testing.T) {
	const reused = 0x110
	b := builder()
	ends := []int{0}
	for _, c := range []ts.Component{
		{Type: tstest.PrivatePES, PID: reused, Descriptors: []byte{0x59, 0}}, {Type: 0x91, PID: reused}, {Type: tstest.SCTE35, PID: reused},
	} {
		b.Services = []tstest.Service{with(one, c)}
		ends = append(ends, len(tstest.Only(b.Play(12*time.Second), reused)))
	}
	scrambled, _ := roundTrip(t, scramble.Config{}, b.Bytes, video)
	in, out := tstest.Only(b.Bytes, reused), tstest.Only(scrambled, reused)
	wantSame(t, in[:ends[1]], out[:ends[1]], reused)
	wantHidden(t, in[ends[1]:ends[2]], out[ends[1]:ends[2]], reused)
	wantSame(t, in[ends[2]:], out[ends[2]:], reused)
}

func TestFaultyPATs(t *testing.T) {
	b := builder(one)
	for frame := range 150 {
		switch {
		case frame >= 50 && frame < 65:
			b.Sections(ts.PATPID, tstest.PAT(1))
		case frame >= 100: // a dead service whose PMT PID is in use for audio
			b.Sections(ts.PATPID, tstest.PAT(2, one, tstest.TV(9, audio)))
		default:
			b.Sections(ts.PATPID, tstest.PAT(0, one))
		}
		b.Sections(one.PID, one.Section())
		b.Frame()
	}
	roundTrip(t, scramble.Config{}, b.Bytes, video, audio)
}

func TestSDTVersionChangesWithFreeCAMode(t *testing.T) {
	b := builder(one)
	for i := range 20 {
		if i == 10 {
			b.Services, b.PATVersion = []tstest.Service{one, two}, 1
		}
		b.Play(100 * time.Millisecond)
		b.Sections(ts.SDTPID, tstest.SDT(one, two))
	}
	sdts := tstest.Sections(scrambleAll(t, scramble.Config{}, b.Bytes).ok(t), ts.SDTPID)
	if before, after := sdts[9], sdts[10]; before.Version() != 0 || after.Version() != 1 || after.Check() != nil || !bytes.Equal(after, sdts[19]) {
		t.Errorf("the SDT went from %x to %x", before, after)
	}
}

func TestLatePMT(t *testing.T) {
	b := builder(one, two)
	for range 150 {
		b.Sections(ts.PATPID, tstest.PAT(0, one, two))
		b.Sections(one.PID, one.Section())
		b.Frame()
	}
	roundTrip(t, scramble.Config{CryptoPeriod: time.Second}, b.Play(time.Second), video, audio, video2, audio2)
}

func TestFullHoldSaysSoAndFailsClosed(t *testing.T) {
	b := builder(one)
	b.PES(video, 0xE0, nil, 140_000)
	r := scrambleAll(t, scramble.Config{}, b.Play(time.Second))
	wantText(t, r.log, "is full")
	wantText(t, r.incomplete(t), "dropped")
	wantHidden(t, b.Bytes[len(b.Bytes)-2000*ts.PacketSize:], r.out, video)
	if r.report.Dropped == 0 || r.report.Services[0].Packets == 0 {
		t.Errorf("report %+v", r.report)
	}
}
