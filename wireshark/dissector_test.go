// Package wireshark tests the Lua dissector with tshark.
package wireshark

import (
	"encoding/binary"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/keyladder/keyladder/ecm"
	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/testkit/testenv"
	"github.com/keyladder/keyladder/internal/testkit/tstest"
	"github.com/keyladder/keyladder/ts"
)

func run(t *testing.T, program string, args ...string) []byte {
	t.Helper()
	var messages strings.Builder
	cmd := exec.Command(program, args...)
	// An installed copy of the dissector would clash with this one.
	cmd.Env = append(os.Environ(), "HOME="+t.TempDir())
	cmd.Stderr = &messages
	out, err := cmd.Output()
	if err != nil || strings.Contains(messages.String(), "Lua") {
		t.Fatalf("%s: %v\n%s", program, err, &messages)
	}
	return out
}

// booleans writes them as Wireshark did before 4.2.
var booleans = strings.NewReplacer("True", "1", "False", "0")

// dissect returns the fields of each packet in which a section of ours ends.
func dissect(t *testing.T, file string, fields ...string) [][]string {
	t.Helper()
	args := []string{"-n", "-X", "lua_script:keyladder.lua", "-r", file, "-Y", "keyladder", "-T", "fields"}
	for _, field := range fields {
		args = append(args, "-e", field)
	}
	var rows [][]string
	for line := range strings.Lines(string(run(t, testenv.Program(t, "tshark"), args...))) {
		rows = append(rows, strings.Split(booleans.Replace(strings.TrimRight(line, "\r\n")), "\t"))
	}
	return rows
}

// scrambledClip runs casctl with each of the commands first.
func scrambledClip(t *testing.T, before ...string) string {
	t.Helper()
	testenv.Program(t, "tshark")
	commands, dir := testenv.Commands(t), t.TempDir()
	file := filepath.Join(dir, "scrambled.ts")
	run(t, filepath.Join(commands, "casctl"), "demo", filepath.Join(dir, "keys"))
	for _, command := range before {
		run(t, filepath.Join(commands, "casctl"), append(strings.Fields(command), "--headend", filepath.Join(dir, "keys", "headend"))...)
	}
	run(t, filepath.Join(commands, "scrambler"), "--headend", filepath.Join(dir, "keys", "headend"), "--algorithm", "cissa",
		"--crypto-period", "2s", "-i", filepath.Join(testenv.Root(t), "samples", "clip.ts"), "-o", file)
	return file
}

const (
	startTrace   = "trace start --service 1"
	traceKeysPID = 0x19F2
)

type inspection struct {
	Findings []struct {
		Code  string
		Count int
	}
	ECMStreams []struct {
		PID      ts.PID
		Headend  string
		Sections int
		ECMs     []struct {
			TableID    int `json:"table_id"`
			Period     int
			Algorithm  string
			SenderSets [2]string                      `json:"sender_sets"`
			Keys       []struct{ Package, Epoch int } `json:"package_keys"`
			Signatures int
		}
	} `json:"ecm_streams"`
	EMMStreams []struct {
		PID            ts.PID
		SenderKeys     int `json:"sender_keys"`
		Pairings       int
		StrictPairings int `json:"strict_pairings"`
		PackageKeys    int `json:"package_keys"`
	} `json:"emm_streams"`
}

func inspect(t *testing.T, file string) inspection {
	t.Helper()
	var report inspection
	if err := json.Unmarshal(run(t, filepath.Join(testenv.Commands(t), "casctl"), "inspect", file, "--json"), &report); err != nil {
		t.Fatal(err)
	}
	return report
}

func TestAgreesWithTheInspector(t *testing.T) {
	file := scrambledClip(t)
	report := inspect(t, file)
	ecms, emms := report.ECMStreams[0], report.EMMStreams[0]
	var want, got []string
	for _, e := range ecms.ECMs {
		want = append(want, fmt.Sprintf("0x%02x %s %d %d %s %s %d %d %d", e.TableID, ecms.Headend, e.Period,
			slices.Index([]string{"", "csa", "csa48", "cissa", "idsa"}, e.Algorithm), e.SenderSets[0], e.SenderSets[1], e.Keys[0].Package, e.Keys[0].Epoch, e.Signatures))
	}

	counts := map[string]int{}
	for _, row := range dissect(t, file, "_ws.expert.message", "keyladder.table_id", "keyladder.headend", "keyladder.period",
		"keyladder.algorithm", "keyladder.current_set", "keyladder.next_set", "keyladder.package", "keyladder.epoch",
		"keyladder.signed", "keyladder.strict") {
		if row[0] != "" {
			t.Errorf("tshark complains: %v", row)
		}
		for id := range strings.SplitSeq(row[1], ",") {
			counts[id]++
		}
		if row[3] != "" {
			got = append(got, strings.Join(row[1:10], " "))
		}
		counts["strict"] += strings.Count(row[10], "1")
	}
	if got = slices.Compact(got); len(want) < 6 || !slices.Equal(got, want) {
		t.Errorf("tshark reads the ECMs as\n%s\nand the inspector as\n%s", strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
	gotCounts := []int{counts["0x80"] + counts["0x81"], counts["0x82"], counts["0x83"], counts["0x84"], counts["strict"]}
	wantCounts := []int{ecms.Sections, emms.SenderKeys, emms.Pairings, emms.PackageKeys, emms.StrictPairings}
	if !slices.Equal(gotCounts, wantCounts) || slices.Contains(wantCounts, 0) {
		t.Errorf("tshark counts %v sections of each kind, and the inspector %v", gotCounts, wantCounts)
	}
}

func TestAgreesWithTheInspectorOnATracedService(t *testing.T) {
	file := scrambledClip(t, startTrace)
	rounds := map[string]bool{}
	for _, row := range dissect(t, file, "keyladder.round", "_ws.expert.message") {
		if strings.Contains(row[1], "Malformed") {
			t.Errorf("tshark complains: %v", row)
		}
		if row[0] != "" {
			rounds[row[0]] = true
		}
	}
	found := inspect(t, file).Findings
	if len(rounds) < 5 || len(found) != 1 || found[0].Code != "service_traced" || found[0].Count != len(rounds) {
		t.Errorf("tshark reads %d rounds, and the inspector finds %+v", len(rounds), found)
	}
}

// mutations returns sections with one field or their length changed, and their version kept.
func mutations(section ts.Section, random *rand.Rand) []ts.Section {
	const headerSize, fieldsSize = 12, 58
	otherFlag := slices.Clone(section)
	otherFlag[1] ^= 0x40
	all := []ts.Section{section, otherFlag}
	for at := headerSize; at < min(len(section), fieldsSize); at++ {
		for _, value := range []byte{0, 0xFF, byte(random.Uint32())} {
			changed := slices.Clone(section)
			changed[at] = value
			all = append(all, changed)
		}
	}
	for _, size := range []int{4, headerSize, len(section) - 1, len(section) + 1} {
		resized := slices.Concat(section, []byte{0})[:size]
		binary.BigEndian.PutUint16(resized[1:], uint16(section[1]&0xF0)<<8|uint16(size-3))
		all = append(all, resized)
	}
	return all
}

func TestCallsMalformedWhatTheParsersRefuse(t *testing.T) {
	file := scrambledClip(t, startTrace)
	stream, err := os.ReadFile(file)
	if err != nil {
		t.Fatal(err)
	}
	kinds := map[uint8]ts.Section{}
	report := inspect(t, file)
	for _, pid := range []ts.PID{traceKeysPID, report.ECMStreams[0].PID, report.EMMStreams[0].PID} {
		for _, section := range tstest.Sections(stream, pid) {
			kinds[section.TableID()] = section
		}
	}
	var sections []ts.Section
	b := tstest.Builder{Services: []tstest.Service{tstest.TV(1, 0x200)}}
	random := rand.New(rand.NewPCG(1, 2))
	for id := uint8(0x81); id <= uint8(emm.KindTraceKeys); id++ {
		for _, section := range mutations(kinds[id], random) {
			sections = append(sections, section)
			b.Sections(0x100, section)
			// Another system's section, which the dissector must leave alone.
			b.Sections(0x100, []byte{id, 0x70, 2, 0xAA, 0})
			b.Frame() // tshark opens no stream without PCRs
		}
	}
	if err := os.WriteFile(file, b.Bytes, 0o600); err != nil {
		t.Fatal(err)
	}

	rows := dissect(t, file, "keyladder.table_id", "_ws.expert.message")
	if len(rows) != len(sections) {
		t.Fatalf("tshark found %d sections, not %d", len(rows), len(sections))
	}
	for i, section := range sections {
		if _, err = emm.Parse(section); section.TableID() < uint8(emm.KindSenderKeys) {
			_, err = ecm.Parse(section)
		}
		if complaint := rows[i][1]; strings.HasPrefix(complaint, "Malformed, or") != (err != nil) || strings.Contains(complaint, "Lua") {
			t.Errorf("the parser says %v and the dissector %q of %x", err, complaint, []byte(section))
		}
	}
}
