package main

import (
	"bufio"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"
)

// ready is in the line that a program prints once its input is open.
const ready = "waiting for the stream"

// launch starts a program, and passes its warnings on.
func launch(cmd *exec.Cmd, waitUntilReady bool) error {
	stderr, err := cmd.StderrPipe()
	if err != nil {
		return err
	}
	if err := cmd.Start(); err != nil {
		return err
	}
	lines := bufio.NewScanner(stderr)
	for said := ""; waitUntilReady && !strings.Contains(said, ready); said += lines.Text() + "\n" {
		if !lines.Scan() {
			return errors.Join(cmd.Wait(), errors.New(said))
		}
	}
	go func() {
		for lines.Scan() {
			if strings.Contains(lines.Text(), "warning") {
				fmt.Fprintln(os.Stderr, lines.Text())
			}
		}
	}()
	return nil
}

// cpuTime adds up what the threads of a process have used, to the nanosecond.
func cpuTime(pid int) (total time.Duration) {
	paths, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/schedstat", pid)) // the pattern is valid
	for _, path := range paths {
		var used time.Duration
		if text, err := os.ReadFile(path); err == nil {
			_, _ = fmt.Sscan(string(text), &used) // a thread that has just ended counts as 0
		}
		total += used
	}
	return total
}

// loadOf returns the share of one core that a process takes during the next while.
func loadOf(pid int, while time.Duration) float64 {
	before, start := cpuTime(pid), time.Now()
	time.Sleep(while)
	return (cpuTime(pid) - before).Seconds() / time.Since(start).Seconds()
}
