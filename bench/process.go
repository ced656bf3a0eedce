package main

import (
	"bytes"
	"context"
	"fmt"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

// usage is what a process took.
type usage struct {
	wall, user time.Duration
	peakKiB    int // 0 where the system does not tell
}

func (u usage) memory() string {
	if u.peakKiB == 0 {
		return "memory unknown"
	}
	return fmt.Sprintf("%.0f MiB", float64(u.peakKiB)/1024)
}

func (s *session) path(name string) string { return filepath.Join(s.dir, name) }

func (s *session) command(ctx context.Context, name string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, filepath.Join(s.bin, name), args...)
	cmd.Env = append(cmd.Environ(), s.environment...)
	return cmd
}

// measure runs a command to its end. It watches the peak memory from outside,
// since the figure that wait4 gives is never below the parent's own.
func measure(cmd *exec.Cmd) (u usage, err error) {
	var messages bytes.Buffer
	cmd.Stderr = &messages
	start := time.Now()
	if err := cmd.Start(); err != nil {
		return u, err
	}
	done := make(chan error)
	go func() { done <- cmd.Wait() }()
	for tick := time.Tick(20 * time.Millisecond); ; {
		select {
		case <-tick:
			field := procField(fmt.Sprintf("/proc/%d/status", cmd.Process.Pid), "VmHWM")
			if peak, err := strconv.Atoi(strings.TrimSuffix(field, " kB")); err == nil {
				u.peakKiB = peak
			}
		case err := <-done:
			if err != nil {
				return u, fmt.Errorf("%s: %w\n%s", filepath.Base(cmd.Path), err, bytes.TrimSpace(messages.Bytes()))
			}
			u.wall, u.user = time.Since(start), cmd.ProcessState.UserTime()
			return u, nil
		}
	}
}
