package main

import (
	"context"
	"errors"
	"io/fs"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"time"
)

// The files that the commands pass on to one another.
const clearFile, scrambledFile, outputFile = "clear.ts", "scrambled.ts", "output.ts"

// prepareCommands builds them, unless the user has, and makes their keys.
func (s *session) prepareCommands(ctx context.Context) error {
	if s.bin == "" {
		log.Print("building the commands")
		s.bin = s.dir
		if _, err := measure(exec.CommandContext(ctx, "go", "build", "-o", s.bin, "github.com/keyladder/keyladder/cmd/...")); err != nil {
			return err
		}
	}
	var err error
	if s.bin, err = filepath.Abs(s.bin); err != nil {
		return err
	}
	_, err = measure(s.command(ctx, "casctl", "demo", s.path("keys")))
	return err
}

func (s *session) prepareFile() error {
	stream, err := loopedStream(s.stream, s.fileMB)
	if err != nil {
		return err
	}
	return writeFile(s.path(clearFile), stream)
}

// filter returns the scrambler or the descrambler, with the demo's keys.
func (s *session) filter(ctx context.Context, direction, algorithm string, args ...string) *exec.Cmd {
	if direction == scrambling {
		return s.command(ctx, "scrambler", append(args, "--headend", s.path("keys/headend"), "--algorithm", algorithm)...)
	}
	return s.command(ctx, "descrambler", append(args, "--decoder", s.path("keys/decoder"))...)
}

// remove takes the cost of freeing an old output out of a measurement.
func (s *session) remove(name string) error {
	if err := os.Remove(s.path(name)); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

func (s *session) filterFile(ctx context.Context, direction, algorithm string, args ...string) (usage, error) {
	in, out := clearFile, scrambledFile
	if direction == descrambling {
		in, out = scrambledFile, outputFile
	}
	if err := s.remove(out); err != nil {
		return usage{}, err
	}
	return measure(s.filter(ctx, direction, algorithm, append(args, "-i", s.path(in), "-o", s.path(out))...))
}

// roundTrip checks both commands on the file, and returns the bytes of payload that they work on.
func (s *session) roundTrip(ctx context.Context, algorithm string, args ...string) (int64, error) {
	for _, direction := range directions {
		if _, err := s.filterFile(ctx, direction, algorithm, args...); err != nil {
			return 0, err
		}
	}
	var digests [3]*digest
	for i, name := range []string{clearFile, scrambledFile, outputFile} {
		var err error
		if digests[i], err = digestOfFile(s.path(name)); err != nil {
			return 0, err
		}
	}
	return checkRoundTrip(digests[0], digests[1], digests[2])
}

func (s *session) copyFile() (time.Duration, error) {
	if err := s.remove(outputFile); err != nil {
		return 0, err
	}
	start := time.Now()
	file, err := os.Open(s.path(clearFile))
	if err != nil {
		return 0, err
	}
	err = errors.Join(writeFile(s.path(outputFile), file), file.Close())
	return time.Since(start), err
}
