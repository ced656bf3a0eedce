package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"os"

	"github.com/keyladder/keyladder/internal/cipher/throughput"
)

// pipes sends ever longer streams through scrambler | descrambler. If time grows
// linearly, the speed of each is that of the first.
func (s *session) pipes(ctx context.Context) error {
	var baseline *pipeResult
	for _, megabytes := range s.pipeMB {
		log.Printf("%d MB through a pipe", megabytes)
		result, err := s.timePipe(ctx, func() (io.Reader, error) { return loopedStream(s.stream, megabytes) }, s.runs)
		if err != nil {
			return err
		}
		if baseline == nil {
			baseline = result
		}
		s.addPipeRows(fmt.Sprintf("pipe, %d MB, wall time", megabytes), result, fmt.Sprintf("the same, %d MB", s.pipeMB[0]), baseline)
	}
	return nil
}

// An opener gives the same stream each time.
type opener func() (io.Reader, error)

// A pipeResult holds the measurements of the scrambler and of the descrambler.
type pipeResult struct {
	size      int64 // of the scrambled payloads
	scrambled *digest
	speeds    [2][]float64
	peaks     [2]usage
}

func (s *session) timePipe(ctx context.Context, open opener, runs int) (*pipeResult, error) {
	result, err := s.checkPipe(ctx, open)
	if err != nil {
		return nil, err
	}
	for range runs {
		usages, err := s.pipe(ctx, open, nil)
		if err != nil {
			return nil, err
		}
		for side, u := range usages {
			result.speeds[side] = append(result.speeds[side], throughput.Gbits(result.size, u.wall.Seconds()))
			result.peaks[side].peakKiB = max(result.peaks[side].peakKiB, u.peakKiB)
		}
	}
	return result, nil
}

func (s *session) addPipeRows(what string, result *pipeResult, peerName string, peer *pipeResult) {
	for side, direction := range directions {
		r := row{what: what, direction: direction, ours: result.speeds[side], peerName: peerName, peer: peer.speeds[side]}
		speed, _ := r.middleRun()
		r.note = fmt.Sprintf("%.2f s, %s", throughput.Gbits(result.size, 1)/speed, result.peaks[side].memory())
		s.table = append(s.table, r)
	}
}

// checkPipe digests the stream before, between and after the commands.
func (s *session) checkPipe(ctx context.Context, open opener) (*pipeResult, error) {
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
	_, err := s.pipe(ctx, open, taps[:])
	for _, tap := range taps {
		err = errors.Join(err, tap.Close(), <-digested)
	}
	if err != nil {
		return nil, err
	}
	size, err := checkRoundTrip(digests[0], digests[1], digests[2])
	return &pipeResult{size: size, scrambled: digests[1]}, err
}

// pipe runs both commands once. With no taps they are joined directly and the output is discarded.
func (s *session) pipe(ctx context.Context, open opener, taps []*io.PipeWriter) (usages [2]usage, err error) {
	stream, err := open()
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
