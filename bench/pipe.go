package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"os"

	"github.com/keyladder/keyladder/internal/throughput"
)

// pipes sends ever longer streams through scrambler | descrambler. If time grows
// linearly, the speed of each is that of the first.
func (s *session) pipes(ctx context.Context) error {
	var first [2][]float64
	for i, megabytes := range s.pipeMB {
		log.Printf("%d MB through a pipe", megabytes)
		size, err := s.checkPipe(ctx, megabytes)
		if err != nil {
			return err
		}
		var speeds [2][]float64
		var peaks [2]usage
		for range s.runs {
			usages, err := s.pipe(ctx, megabytes, nil)
			if err != nil {
				return err
			}
			for side, u := range usages {
				speeds[side] = append(speeds[side], throughput.Gbits(size, u.wall.Seconds()))
				peaks[side].peakKiB = max(peaks[side].peakKiB, u.peakKiB)
			}
		}
		if i == 0 {
			first = speeds
		}
		for side, direction := range directions {
			s.table = append(s.table, row{
				what: fmt.Sprintf("pipe, %d MB, wall time", megabytes), direction: direction, ours: speeds[side],
				peerName: fmt.Sprintf("the same, %d MB", s.pipeMB[0]), peer: first[side],
				note: fmt.Sprintf("%.2f s, %s", throughput.Gbits(size, 1)/median(speeds[side]), peaks[side].memory()),
			})
		}
	}
	return nil
}

// checkPipe digests the stream before, between and after the commands.
func (s *session) checkPipe(ctx context.Context, megabytes int64) (int64, error) {
	var taps [3]*io.PipeWriter
	var digests [3]*digest
	digested := make(chan error)
	for i := range taps {
		var tapped *io.PipeReader
		tapped, taps[i] = io.Pipe()
		go func() {
			var err error
			digests[i], err = digestOf(tapped)
			digested <- err
		}()
	}
	_, err := s.pipe(ctx, megabytes, taps[:])
	for _, tap := range taps {
		err = errors.Join(err, tap.Close(), <-digested)
	}
	if err != nil {
		return 0, err
	}
	return checkRoundTrip(digests[0], digests[1], digests[2])
}

// pipe runs both commands once. With no taps they are joined directly and the output is discarded.
func (s *session) pipe(ctx context.Context, megabytes int64, taps []*io.PipeWriter) (usages [2]usage, err error) {
	stream, err := loopedStream(s.stream, megabytes)
	if err != nil {
		return usages, err
	}
	fromScrambler, toDescrambler, err := os.Pipe()
	if err != nil {
		return usages, err
	}
	scrambler, descrambler := s.filter(ctx, "scramble", "csa"), s.filter(ctx, "descramble", "csa")
	scrambler.Stdin, scrambler.Stdout, descrambler.Stdin = stream, toDescrambler, fromScrambler
	if taps != nil {
		scrambler.Stdin = io.TeeReader(stream, taps[0])
		scrambler.Stdout = io.MultiWriter(toDescrambler, taps[1])
		descrambler.Stdout = taps[2]
	}
	scrambled := make(chan error)
	go func() {
		var err error
		usages[0], err = measure(scrambler)
		scrambled <- errors.Join(err, toDescrambler.Close())
	}()
	usages[1], err = measure(descrambler)
	err = errors.Join(err, fromScrambler.Close(), <-scrambled)
	return usages, err
}
