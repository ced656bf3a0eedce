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
	"runtime"
	"slices"
	"strconv"
	"syscall"
	"time"

	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/ca/feed"
	"github.com/keyladder/keyladder/internal/message/human"
	"github.com/keyladder/keyladder/internal/testkit/tstest"
	"github.com/keyladder/keyladder/ts"
)

func (b *bench) command(ctx context.Context, program string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, filepath.Join(b.bin, program), append(args, "--quiet")...)
	cmd.Stderr = os.Stderr
	return cmd
}

func peakMiB(cmd *exec.Cmd) int64 {
	peak := int64(cmd.ProcessState.SysUsage().(*syscall.Rusage).Maxrss) //nolint:unconvert // it has 32 bits on some systems
	if runtime.GOOS == "darwin" {
		return peak >> 20
	}
	return peak >> 10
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
		peak = max(peak, peakMiB(cmd))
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
	printRow("`scrambler`, to its first packet", took, peakMiB(scrambler))
	return nil
}

// turnCarousel draws on a feed at its bitrate, in stream time, until a pairing comes round again.
func (b *bench) turnCarousel(ctx context.Context) error {
	own, err := feed.Open(ctx, b.headend, feed.Options{KeyFile: b.path("headend.key"), EMMBitrate: b.bitrate})
	if err != nil {
		return err
	}
	defer own.Close()
	var now time.Duration
	var keySections [][]byte
	paired, seen, turned := make([]bool, b.cards+2), map[string]bool{}, false
	cards := 0
	for !turned && ctx.Err() == nil {
		packets := own.Next(now)
		if packets == nil { // waiting for the database, which a live stream leaves time for
			time.Sleep(time.Millisecond)
			now += time.Millisecond
		}
		now += time.Duration(8*len(packets)) * time.Second / time.Duration(b.bitrate)
		for _, section := range tstest.Sections(packets, 0) {
			switch e, err := emm.Parse(section); {
			case err != nil:
				return err
			case e.Kind == emm.KindPairing && paired[e.Card]:
				turned = true
			case e.Kind == emm.KindPairing:
				paired[e.Card] = true
				cards++
			case e.Kind == emm.KindPackageKey && !seen[string(section)]:
				seen[string(section)], keySections = true, append(keySections, slices.Clone(section))
			}
		}
	}
	if cards != b.cards {
		return errors.Join(ctx.Err(), fmt.Errorf("a turn of the carousel paired %d of %d cards", cards, b.cards))
	}
	onAir := 0
	for _, section := range keySections { // at this size each has packets of its own
		onAir += len(ts.AppendSections(nil, 0, section))
	}
	fmt.Printf("| the new key's EMMs after shutting out 1%%: %s bytes of packets, at %s | %.2f | |\n",
		human.Count(uint64(onAir)), human.Bitrate(float64(b.bitrate)), float64(8*onAir)/float64(b.bitrate))
	fmt.Printf("| one turn of the carousel, at %s | %.0f | |\n", human.Bitrate(float64(b.bitrate)), now.Seconds())
	return nil
}
