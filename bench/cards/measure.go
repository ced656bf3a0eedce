//go:build unix

package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"time"

	"github.com/keyladder/keyladder/bench/internal/usage"
	"github.com/keyladder/keyladder/internal/testkit/tstest"
)

func (b *bench) command(ctx context.Context, program string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, filepath.Join(b.bin, program), append(args, "--quiet")...)
	cmd.Stderr = os.Stderr
	return cmd
}

func printRow(name string, took time.Duration, mib int64) {
	fmt.Printf("| %s | %.2f | %d |\n", name, took.Seconds(), mib)
}

// timed runs casctl once for each list of arguments.
func (b *bench) timed(ctx context.Context, name string, commands ...[]string) error {
	began, peak := time.Now(), int64(0)
	for _, args := range commands {
		cmd := b.command(ctx, "casctl", args...)
		if err := cmd.Run(); err != nil {
			return fmt.Errorf("casctl %s %s: %w", args[0], args[1], err)
		}
		peak = max(peak, usage.PeakMiB(cmd.ProcessState))
	}
	if name != "" {
		printRow(name, time.Since(began), peak)
	}
	return nil
}

// scramble times the first byte of output, and checks that the viewer can play the rest.
func (b *bench) scramble(ctx context.Context) error {
	const video = 0x101
	builder := tstest.Builder{Services: []tstest.Service{tstest.TV(1, video-1)}}
	clear := builder.Play(20 * time.Second)
	scrambler := b.command(ctx, "scrambler", b.atHeadend("--emm-bitrate", strconv.Itoa(b.bitrate))...)
	scrambler.Stdin = bytes.NewReader(clear)
	out, err := scrambler.StdoutPipe()
	if err != nil {
		return err
	}
	began := time.Now()
	if err := scrambler.Start(); err != nil {
		return err
	}
	first := make([]byte, 1)
	_, firstErr := io.ReadFull(out, first)
	took := time.Since(began)
	rest, err := io.ReadAll(out)
	if err := errors.Join(firstErr, err, scrambler.Wait()); err != nil {
		return fmt.Errorf("scrambler: %w", err)
	}
	descrambler := b.command(ctx, "descrambler", "--decoder", b.path("decoder"))
	descrambler.Stdin = bytes.NewReader(append(first, rest...))
	played, err := descrambler.Output()
	if err != nil {
		return fmt.Errorf("descrambler: %w", err)
	}
	if !bytes.Equal(tstest.Only(played, video), tstest.Only(clear, video)) {
		return errors.New("the viewer's video differs from the input")
	}
	printRow("`scrambler`, to its first packet", took, usage.PeakMiB(scrambler.ProcessState))
	return nil
}
