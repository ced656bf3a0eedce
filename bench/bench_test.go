package main

import (
	"bytes"
	"encoding/xml"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/keyladder/keyladder/ts"
)

func TestTableAndChartShowTheMedianRatio(t *testing.T) {
	rows := table{
		{what: "a < b", direction: "scramble", peerName: yardstickName, ours: []float64{18, 40, 21}, peer: []float64{1, 2, 1}, target: 20},
		{what: "a < b", direction: "descramble", peerName: yardstickName, ours: []float64{19, 19, 25}, peer: []float64{1, 1, 1}, target: 20},
	}
	rows.cannotRun("a wider kernel")
	var out strings.Builder
	if err := rows.write(&out); err != nil {
		t.Fatal(err)
	}
	text := strings.Join(strings.Fields(out.String()), " ")
	for _, want := range []string{"40.000 libdvbcsa batch 2.000 20.00 15% 20 met", "19.00 32% 20 MISSED", "a wider kernel this machine cannot run it"} {
		if !strings.Contains(text, want) {
			t.Errorf("no %q in\n%s", want, out.String())
		}
	}
	var svg struct {
		Texts []string `xml:"text"`
	}
	if err := xml.Unmarshal([]byte(chart(rows, "R&D")), &svg); err != nil {
		t.Fatal(err)
	}
	for _, want := range []string{"a < b", "20.0×", "19.0×", "R&D"} {
		if !slices.Contains(svg.Texts, want) {
			t.Errorf("no %q among the chart's %q", want, svg.Texts)
		}
	}
}

func TestRoundTripCheckCatchesCheats(t *testing.T) {
	looped, err := loopedStream("", 1)
	if err != nil {
		t.Fatal(err)
	}
	stream, err := io.ReadAll(looped)
	if err != nil {
		t.Fatal(err)
	}
	// edited digests the stream after a change to each payload from some packet on.
	edited := func(from int, mark ts.Scrambling, flip byte) *digest {
		data := bytes.Clone(stream)
		for packet := range slices.Chunk(data[from*ts.PacketSize:], ts.PacketSize) {
			if p := ts.Packet(packet); p.PID() != 0 && len(p.Payload()) > 0 {
				p.SetScrambling(mark)
				p.Payload()[0] ^= flip
			}
		}
		d, err := digestOf(bytes.NewReader(data))
		if err != nil {
			t.Fatal(err)
		}
		return d
	}
	plain, scrambled := edited(0, ts.Clear, 0), edited(0, ts.EvenKey, 1)
	if size, err := checkRoundTrip(plain, scrambled, plain); err != nil || size == 0 {
		t.Errorf("a good round trip gave %d bytes and %v", size, err)
	}
	for name, c := range map[string][2]*digest{
		"nothing scrambled": {plain, plain},
		"only marked":       {edited(0, ts.EvenKey, 0), plain},
		"a clear start":     {edited(100, ts.EvenKey, 1), plain},
		"a damaged end":     {scrambled, edited(5000, ts.Clear, 1)},
	} {
		if _, err := checkRoundTrip(plain, c[0], c[1]); err == nil {
			t.Errorf("%s passed", name)
		}
	}
}
