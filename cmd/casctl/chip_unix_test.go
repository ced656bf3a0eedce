//go:build unix

package main

import (
	"bufio"
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/keyladder/keyladder/internal/testkit/testenv"
)

// A chipShell runs the built commands in a folder of its own.
type chipShell struct {
	t        *testing.T
	bin, dir string
}

func (s chipShell) command(line string) *exec.Cmd {
	words := strings.Fields(line)
	cmd := exec.CommandContext(s.t.Context(), filepath.Join(s.bin, words[0]), words[1:]...)
	cmd.Dir = s.dir
	return cmd
}

// run checks a command's exit status and messages, and returns its output.
func (s chipShell) run(line string, status int, message string) string {
	s.t.Helper()
	var stderr strings.Builder
	cmd := s.command(line)
	cmd.Stderr = &stderr
	out, _ := cmd.Output()
	if got := cmd.ProcessState.ExitCode(); got != status || !strings.Contains(stderr.String(), message) {
		s.t.Fatalf("%s: exit status %d, want %d and %q in: %s", line, got, status, message, &stderr)
	}
	return string(out)
}

func TestChipNewAndID(t *testing.T) {
	s := chipShell{t, testenv.Commands(t), t.TempDir()}
	id := s.run("casctl chip new decoder --kind hybrid", 0, "")
	s.run("casctl chip new decoder", 1, "never overwritten")
	if again := s.run("casctl chip id decoder", 0, ""); len(id) != 17 || again != id {
		t.Errorf("the id was %q and is %q", id, again)
	}
	s.run("casctl chip id nowhere", 1, "does not exist")
	s.run("casctl chip new other --kind rsa", 2, "x25519 or hybrid")
	s.run("casctl chip serve decoder", 2, "--socket is missing")
	s.run("casctl chip serve decoder --socket s --mode 999", 2, "octal")
	s.run("casctl chip serve decoder --socket decoder/chip.key", 1, "not a socket")
}

func TestChipServe(t *testing.T) {
	s := chipShell{t, testenv.Commands(t), t.TempDir()}
	if err := os.Symlink(filepath.Join(testenv.Root(t), "samples", "clip.ts"), filepath.Join(s.dir, "clip.ts")); err != nil {
		t.Fatal(err)
	}
	s.run("casctl demo keys", 0, "")
	s.run("scrambler --headend keys/headend -i clip.ts -o scrambled.ts", 0, "")
	const descramble = "descrambler --decoder keys/decoder -i scrambled.ts"
	want := s.run(descramble, 0, "")

	server := s.command("casctl chip serve keys/decoder --socket chip.sock")
	stderr, _ := server.StderrPipe()
	if err := server.Start(); err != nil {
		t.Fatal(err)
	}
	if line, _ := bufio.NewReader(stderr).ReadBytes('\n'); !bytes.Contains(line, []byte("serving")) {
		t.Fatalf("the server says %s", line)
	}
	if err := os.Remove(filepath.Join(s.dir, "keys", "decoder", "chip.key")); err != nil {
		t.Fatal(err)
	}
	if s.run(descramble+" --chip-socket chip.sock", 0, "") != want {
		t.Error("the output differs from that of the chip in the process")
	}

	if err := server.Process.Signal(syscall.SIGTERM); err != nil || server.Wait() != nil {
		t.Errorf("the server did not end cleanly: %v, %v", err, server.ProcessState)
	}
	s.run(descramble+" --chip-socket chip.sock", 1, "no such file or directory; start it with casctl chip serve")
}
