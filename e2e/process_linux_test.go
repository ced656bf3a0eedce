package e2e

import (
	"bytes"
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/keyladder/keyladder/internal/testkit/testenv"
)

const (
	patience = time.Minute
	cw       = "0123456989ABCD01"
)

// A transcript is what a process has written so far.
type transcript struct {
	mu   sync.Mutex
	data []byte
}

func (o *transcript) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.data = append(o.data, p...)
	return len(p), nil
}

func (o *transcript) Bytes() []byte {
	o.mu.Lock()
	defer o.mu.Unlock()
	return bytes.Clone(o.data)
}

func (o *transcript) String() string { return string(o.Bytes()) }

// A process is a program that is killed when its test ends, or takes too long.
type process struct {
	*exec.Cmd
	t              *testing.T
	stdout, stderr transcript
}

// command prepares one of our commands, or else an installed program.
func command(t *testing.T, name string, args ...string) *process {
	t.Helper()
	path := filepath.Join(testenv.Commands(t), name)
	if _, err := os.Stat(path); err != nil {
		path = testenv.Program(t, name)
	}
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	p := &process{Cmd: exec.CommandContext(ctx, path, args...), t: t}
	p.Stdout, p.Stderr, p.WaitDelay = &p.stdout, &p.stderr, patience
	t.Cleanup(func() {
		if cancel(); p.Process != nil && p.ProcessState == nil {
			_ = p.Wait()
		}
		if t.Failed() && len(p.stderr.Bytes()) > 0 {
			t.Logf("%s %q:\n%s", name, args, &p.stderr)
		}
	})
	return p
}

func (p *process) start() *process {
	p.t.Helper()
	if err := p.Start(); err != nil {
		p.t.Fatal(err)
	}
	return p
}

// exits waits for the process to end with the given status.
func (p *process) exits(status int) *process {
	p.t.Helper()
	if err := p.Wait(); p.ProcessState.ExitCode() != status {
		p.t.Fatalf("%s: %v, want exit status %d", filepath.Base(p.Path), err, status)
	}
	return p
}

func (p *process) succeeds() *process {
	p.t.Helper()
	return p.start().exits(0)
}

func (p *process) signal(signal syscall.Signal) *process {
	p.t.Helper()
	if err := p.Process.Signal(signal); err != nil {
		p.t.Fatal(err)
	}
	return p
}

// stop sends a signal and wants a clean end.
func (p *process) stop(signal syscall.Signal) *process {
	p.t.Helper()
	return p.signal(signal).exits(0)
}

func (p *process) says(text string) *process {
	p.t.Helper()
	eventually(p.t, fmt.Sprintf("%s says %q", filepath.Base(p.Path), text), func() bool { return strings.Contains(p.stderr.String(), text) })
	return p
}

// listening starts a filter and waits until its network input is open.
func listening(t *testing.T, name string, args ...string) *process {
	t.Helper()
	return command(t, name, args...).start().says("waiting for the stream")
}

// binds waits until some socket has the UDP port.
func (p *process) binds(port int) *process {
	p.t.Helper()
	eventually(p.t, filepath.Base(p.Path)+" binds its port", func() bool { return isBound(port) })
	return p
}

func isBound(port int) bool { return queued(port) >= 0 }

// queued returns how many bytes wait at a UDP port, or -1 if no socket has it.
func queued(port int) int64 {
	four, _ := os.ReadFile("/proc/net/udp")
	six, _ := os.ReadFile("/proc/net/udp6")
	for line := range strings.Lines(string(four) + string(six)) {
		if fields := strings.Fields(line); strings.HasSuffix(fields[1], fmt.Sprintf(":%04X", port)) {
			_, received, _ := strings.Cut(fields[4], ":")
			n, _ := strconv.ParseInt(received, 16, 64)
			return n
		}
	}
	return -1
}

// Ports come from below the range that the kernel hands out, so that no other
// socket takes one between our choosing it and a program binding it.
var (
	firstPort = 10000 + 100*rand.IntN(200)
	portsUsed atomic.Int32
)

// freePort returns an even port whose neighbour is free too, as RTP wants.
func freePort() int {
	for {
		if port := firstPort + int(portsUsed.Add(2)); !isBound(port) && !isBound(port+1) {
			return port
		}
	}
}

func local(scheme string, port int) string { return fmt.Sprintf("%s://127.0.0.1:%d", scheme, port) }

func eventually(t *testing.T, what string, condition func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience / 2); !condition(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// demoKeys returns the folders of a head-end and its decoders.
func demoKeys(t *testing.T) (headend, decoder, stranger string) {
	t.Helper()
	dir := filepath.Join(t.TempDir(), "keys")
	command(t, "casctl", "demo", dir).succeeds()
	return filepath.Join(dir, "headend"), filepath.Join(dir, "decoder"), filepath.Join(dir, "stranger")
}

// pipe connects the output of one process to the input of the next, and starts them all.
func pipe(t *testing.T, processes ...*process) {
	t.Helper()
	for i := 1; i < len(processes); i++ {
		r, w, err := os.Pipe()
		if err != nil {
			t.Fatal(err)
		}
		defer r.Close()
		defer w.Close()
		processes[i-1].Stdout, processes[i].Stdin = w, r
	}
	for _, p := range processes {
		p.start()
	}
}

func readFile(t *testing.T, path string) []byte {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return data
}
