package wireshark

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/keyladder/keyladder/internal/testkit/testenv"
)

func TestAgreesWithTheInspectorOnBISSCA(t *testing.T) {
	testenv.Program(t, "tshark")
	commands, dir := testenv.Commands(t), t.TempDir()
	casctl, file := filepath.Join(commands, "casctl"), filepath.Join(t.TempDir(), "scrambled.ts")
	ekid := strings.TrimSpace(string(run(t, casctl, "biss-ca", "new", filepath.Join(dir, "studio"))))
	if err := os.Remove(filepath.Join(dir, "studio.key.pem")); err != nil {
		t.Fatal(err)
	}
	run(t, filepath.Join(commands, "scrambler"), "--biss-ca", dir, "--biss-ca-session-id", "0x1234", "--biss-ca-network-id", "7",
		"--crypto-period", "2s", "-i", filepath.Join(testenv.Root(t), "samples", "clip.ts"), "-o", file)
	type header struct {
		Session int `json:"session_id"`
		Network int `json:"network_id"`
		Version int
		EKIDs   []string
	}
	var report struct {
		Findings   []struct{ Code string }
		ECMStreams []struct {
			ECMs []struct {
				BISSCA header `json:"biss_ca"`
			}
		} `json:"ecm_streams"`
		EMMStreams []struct {
			Sections int
			BISSCA   header `json:"biss_ca"`
		} `json:"emm_streams"`
	}
	if err := json.Unmarshal(run(t, casctl, "inspect", file, "--json"), &report); err != nil {
		t.Fatal(err)
	}
	var want, got []string
	for _, e := range report.ECMStreams[0].ECMs {
		want = append(want, fmt.Sprint(e.BISSCA.Session, e.BISSCA.Network, e.BISSCA.Version))
	}
	emms := 0
	const field = "keyladder.biss_ca."
	for _, row := range dissect(t, file, field+"session_id", field+"network_id", field+"version", field+"ekid", "_ws.expert.message") {
		switch {
		case row[0] != "4660" || row[1] != "7" || row[4] != "":
			t.Errorf("tshark reads %q", row)
		case strings.EqualFold(row[3], ekid):
			emms++
		default:
			got = append(got, strings.Join(row[:3], " "))
		}
	}
	if got = slices.Compact(got); len(want) < 6 || !slices.Equal(got, want) {
		t.Errorf("tshark reads the ECMs as %q, and the inspector as %q", got, want)
	}
	if m := report.EMMStreams[0]; emms != m.Sections || !slices.Equal(m.BISSCA.EKIDs, []string{ekid}) || len(report.Findings) > 0 {
		t.Errorf("tshark counts %d EMMs for %s, and the inspector says %+v and finds %v", emms, ekid, m, report.Findings)
	}
}
