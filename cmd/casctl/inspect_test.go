package main

import (
	"bytes"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/keyladder/keyladder/internal/testkit/testenv"
)

func inspectClip(t *testing.T) []byte {
	t.Helper()
	clip, err := os.ReadFile(filepath.Join(testenv.Root(t), "samples", "clip.ts"))
	if err != nil {
		t.Fatal(err)
	}
	return clip
}

func TestInspectCommandLine(t *testing.T) {
	commands, dir := testenv.Commands(t), t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, "clip.ts"), inspectClip(t), 0o600); err != nil {
		t.Fatal(err)
	}
	// The lines build on one another. Each shows that those before it lost no file.
	for _, step := range []struct {
		line   string
		status int
		want   string
	}{
		{"casctl demo keys", 0, ""},
		{"scrambler --headend keys/headend --crypto-period 2s -i clip.ts -o scrambled.ts", 0, ""},
		{"casctl inspect --html scrambled.ts", 2, "scrambled.ts exists and is not a page"},
		{"casctl inspect clip.ts --html keys/decoder/chip.key", 2, "exists and is not a page"},
		{"casctl inspect clip.ts --html missing/page.html", 1, "make its folder first"},
		{"casctl inspect scrambled.ts --html page", 0, "5 key changes, crypto-period 2 s"},
		{"casctl inspect page", 1, "not an MPEG transport stream"},
		{"casctl inspect scrambled.ts --html page --decoder keys/decoder", 0, "Findings: none"},
		{"casctl inspect scrambled.ts --decoder keys/stranger", 3, `fails at the step "package key": the card is not entitled`},
		{"casctl inspect scrambled.ts --duration 3s --json", 0, `"key_changes": 1,`},
		{"casctl inspect clip.ts --decoder keys/decoder", 0, "the decoder was not tried"},
		{"casctl inspect", 1, "the input is empty"},
		{"casctl inspect clip.ts --duration -1s", 2, "negative"},
	} {
		words := strings.Fields(step.line)
		cmd := exec.Command(filepath.Join(commands, words[0]), words[1:]...)
		cmd.Dir = dir
		out, err := cmd.CombinedOutput()
		if cmd.ProcessState.ExitCode() != step.status || !bytes.Contains(out, []byte(step.want)) {
			t.Fatalf("%s: %v, want status %d and %q in:\n%s", step.line, err, step.status, step.want, out)
		}
	}
}

func TestInspectReportsOnAnInputThatNeverEnds(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("one process cannot interrupt another on Windows")
	}
	for name, args := range map[string][]string{"interrupted": nil, "timed": {"--duration", "1s"}} {
		t.Run(name, func(t *testing.T) {
			cmd := exec.CommandContext(t.Context(), filepath.Join(testenv.Commands(t), "casctl"), append([]string{"inspect", "--json"}, args...)...)
			var out bytes.Buffer
			cmd.Stdout = &out
			in, err := cmd.StdinPipe()
			if err == nil {
				err = cmd.Start()
			}
			if err != nil {
				t.Fatal(err)
			}
			stream := inspectClip(t)[:20*188] // less than a second, so that only the wall clock can end it
			if args == nil {
				stream = bytes.Repeat(inspectClip(t), 20) // more than a pipe holds, so that casctl must have read some
			}
			if _, err := in.Write(stream); err != nil {
				t.Fatal(err)
			}
			if args == nil {
				if err := cmd.Process.Signal(os.Interrupt); err != nil {
					t.Fatal(err)
				}
			}
			if err := cmd.Wait(); err != nil {
				t.Fatal(err)
			}
			var report struct{ Services []struct{ Name string } }
			if err := json.Unmarshal(out.Bytes(), &report); err != nil || len(report.Services) != 1 || report.Services[0].Name != "Test Card" {
				t.Errorf("%v in:\n%s", err, &out)
			}
		})
	}
}
