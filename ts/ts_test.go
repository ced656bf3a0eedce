package ts_test

import (
	"bytes"
	"encoding/hex"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/keyladder/keyladder/internal/testkit/tstest"
	"github.com/keyladder/keyladder/ts"
)

func TestEmptyCATHasItsKnownCRC(t *testing.T) {
	cat, err := ts.NewSection(ts.TableCAT, 0xFFFF, 0, nil)
	if got := hex.EncodeToString(cat); err != nil || got != "01b009ffffc10000d66da242" {
		t.Errorf("got %s, %v", got, err)
	}
	if got := ts.CRC([]byte("123456789")); got != 0x0376E6E7 { // the check value of CRC-32/MPEG-2
		t.Errorf("got %08X", got)
	}
}

func randomSections(random *rand.Rand) (sections [][]byte) {
	for range 1 + random.IntN(6) {
		size := []int{random.IntN(8), 170 + random.IntN(20), random.IntN(4094)}[random.IntN(3)]
		section := []byte{0x80, 0x70 | byte(size>>8), byte(size)}
		for range size {
			section = append(section, byte(random.Uint32()))
		}
		sections = append(sections, section)
	}
	return sections
}

func TestSectionsSurvivePacketsAndDuplicates(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 500 {
		sections := randomSections(random)
		var stream []byte
		for p := range tstest.Packets(ts.AppendSections(nil, 0x123, sections...)) {
			stream = append(stream, bytes.Repeat(p, 1+random.IntN(2))...)
		}
		got := tstest.Sections(stream, 0x123)
		if !slices.EqualFunc(got, sections, func(a ts.Section, b []byte) bool { return bytes.Equal(a, b) }) {
			t.Fatalf("%d sections came back as %d", len(sections), len(got))
		}
	}
}

func TestLostPacketNeverYieldsAWrongSection(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	for range 500 {
		sections := randomSections(random)
		stream := ts.AppendSections(nil, 0x123, sections...)
		lost := random.IntN(len(stream)/ts.PacketSize) * ts.PacketSize
		got := tstest.Sections(slices.Delete(stream, lost, lost+ts.PacketSize), 0x123)
		for _, section := range got {
			if !slices.ContainsFunc(sections, func(s []byte) bool { return bytes.Equal(s, section) }) || len(got) == len(sections) {
				t.Fatalf("made up a section of %d bytes", len(section))
			}
		}
	}
}

func TestEditPMTTouchesOnlyTheLoops(t *testing.T) {
	section := tstest.TV(1, 0x100).Section()
	section[8] &^= 0xE0 // reserved bits that some multiplexers leave at 0
	section.SetVersion(9)
	ca := ts.CA{SystemID: 0xFF00, PID: 0x1A00}
	edited, err := ts.EditPMT(section, func(_ ts.PID, loop ts.Descriptors) ts.Descriptors { return append(loop, ca.Descriptor()...) })
	if err != nil {
		t.Fatal(err)
	}
	pmt, err := ts.ParsePMT(edited)
	if err != nil || !slices.Equal(pmt.Components[1].Descriptors.CAs(), []ts.CA{ca}) || len(edited) != len(section)+18 {
		t.Fatalf("%x: %v", edited, err)
	}
	back, _ := ts.EditPMT(edited, func(_ ts.PID, loop ts.Descriptors) ts.Descriptors {
		return loop.Without(func(tag uint8, _ []byte) bool { return tag == ts.TagCA })
	})
	if !bytes.Equal(back, section) {
		t.Errorf("%x came back as %x", section, back)
	}
	_, err = ts.EditPMT(section, func(ts.PID, ts.Descriptors) ts.Descriptors { return make([]byte, 400) })
	if !errors.Is(err, ts.ErrTooLong) {
		t.Errorf("a PMT of over 1024 bytes gave %v", err)
	}
}

func FuzzPacketsAndSections(f *testing.F) {
	b := tstest.Builder{Services: []tstest.Service{tstest.TV(1, 0x100)}}
	f.Add(b.Play(tstest.FrameTime))
	f.Add(ts.AppendSections(nil, 5, randomSections(rand.New(rand.NewPCG(5, 6)))...))
	f.Fuzz(func(t *testing.T, stream []byte) {
		var assembler ts.Assembler
		clock := ts.Clock{Bitrate: 10_000}
		for p := range tstest.Packets(stream) {
			before := clock.Now()
			if advanced := clock.Observe(p); clock.Now() < before || advanced != (clock.Now() > before) {
				t.Fatalf("the clock went from %v to %v", before, clock.Now())
			}
			if len(p.Payload())+len(p.AdaptationField()) > 184 {
				t.Fatalf("the parts of %x overlap", p)
			}
			assembler.Push(p, func(section ts.Section) {
				if section.TableID() == 0xFF {
					t.Fatal("took stuffing for a section")
				}
				if again := tstest.Sections(ts.AppendSections(nil, 5, section), 5); len(again) != 1 || !bytes.Equal(again[0], section) {
					t.Fatalf("%x came back as %x", section, again)
				}
			})
		}
	})
}

func FuzzTables(f *testing.F) {
	svc := tstest.TV(1, 0x100)
	svc.Descriptors = ts.CA{SystemID: 1, PID: 2}.Descriptor()
	f.Add(svc.Section().Body())
	f.Add(tstest.PAT(0, svc).Body())
	f.Fuzz(func(t *testing.T, body []byte) {
		if _, err := ts.ParsePMT(body); err == nil && ts.CRC(body) != 0 {
			t.Fatal("took a section with a wrong CRC")
		}
		if len(body) > 1012 {
			return
		}
		if programs, err := ts.ParsePAT(tstest.Section(ts.TablePAT, 1, 0, body)); err != nil || len(programs) != len(body)/4 {
			t.Fatalf("%d programs: %v", len(programs), err)
		}
		unchanged := func(_ ts.PID, loop ts.Descriptors) ts.Descriptors {
			loop.CAs()
			return loop.Without(func(uint8, []byte) bool { return false })
		}
		cat := tstest.Section(ts.TableCAT, 1, 0, body)
		loop, _ := ts.ParseCAT(cat)
		if again, err := ts.EditCAT(cat, unchanged(0, loop)); err != nil || !bytes.Equal(again, cat) {
			t.Fatalf("%x came back as %x: %v", cat, again, err)
		}
		pmt := tstest.Section(ts.TablePMT, 1, 0, body)
		if again, err := ts.EditPMT(pmt, unchanged); err == nil && !bytes.Equal(again, pmt) {
			t.Fatalf("%x came back as %x", pmt, again)
		}
	})
}
