package main

import (
	"context"
	"crypto/aes"
	"crypto/cipher"
	"errors"
	"fmt"
	"io/fs"
	"log"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strconv"
	"time"

	"github.com/keyladder/keyladder/internal/cipher/throughput"
	"github.com/keyladder/keyladder/ts"
)

// The files that the commands pass on to one another.
const clearFile, scrambledFile, outputFile = "clear.ts", "scrambled.ts", "output.ts"

func (s *session) commands(ctx context.Context) error {
	log.Print("building the commands")
	if _, err := measure(exec.CommandContext(ctx, "go", "build", "-o", s.dir, "github.com/keyladder/keyladder/cmd/...")); err != nil {
		return err
	}
	if _, err := measure(s.command(ctx, "casctl", "demo", s.path("keys"))); err != nil {
		return err
	}
	if s.wants("commands") || s.wants("aes") {
		stream, err := loopedStream(s.stream, s.fileMB)
		if err != nil {
			return err
		}
		if err := writeFile(s.path(clearFile), stream); err != nil {
			return err
		}
	}
	for _, step := range []struct {
		part string
		run  func(context.Context) error
	}{{"commands", s.csaCommands}, {"aes", s.aesCommands}, {"pipe", s.pipes}, {"services", s.manyServices}, {"soak", s.soak}} {
		if s.wants(step.part) {
			if err := step.run(ctx); err != nil {
				return err
			}
		}
	}
	return nil
}

// filter returns the scrambler or the descrambler, with the demo's keys.
func (s *session) filter(ctx context.Context, direction, algorithm string, args ...string) *exec.Cmd {
	if direction == "scramble" {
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
	if direction == "descramble" {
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

// byUserCPU adds a row for each command, as a user would run it.
func (s *session) byUserCPU(ctx context.Context, algorithm string, r row, peer func(descramble bool) probe) error {
	size, err := s.roundTrip(ctx, algorithm)
	if err != nil {
		return err
	}
	r.what = fmt.Sprintf("commands, %s, %d MB, user CPU", algorithm, s.fileMB)
	for _, r.direction = range directions {
		var peak usage
		added, err := s.compare(ctx, r, func() (float64, error) {
			u, err := s.filterFile(ctx, r.direction, algorithm)
			peak.peakKiB = max(peak.peakKiB, u.peakKiB)
			return throughput.Gbits(size, u.user.Seconds()), err
		}, peer(r.direction == "descramble"))
		if err != nil {
			return err
		}
		added.note = peak.memory()
	}
	return nil
}

func (s *session) csaCommands(ctx context.Context) error {
	if err := s.byUserCPU(ctx, "csa", row{peerName: yardstickName, target: 14}, s.yardstick); err != nil {
		return err
	}
	for _, threads := range slices.Compact([]int{1, runtime.NumCPU()}) {
		if err := s.byWallTime(ctx, "--threads="+strconv.Itoa(threads)); err != nil {
			return err
		}
	}
	return nil
}

func (s *session) byWallTime(ctx context.Context, threads string) error {
	size, err := s.roundTrip(ctx, "csa", threads)
	if err != nil {
		return err
	}
	for _, direction := range directions {
		r := row{what: "commands, csa, wall time, " + threads, direction: direction, peerName: "plain copy"}
		added, err := s.compare(ctx, r, func() (float64, error) {
			u, err := s.filterFile(ctx, direction, "csa", threads)
			return throughput.Gbits(size, u.wall.Seconds()), err
		}, func() (float64, error) {
			took, err := s.copyFile()
			return throughput.Gbits(size, took.Seconds()), err
		})
		if err != nil {
			return err
		}
		gigabits := throughput.Gbits(size, 1)
		added.note = fmt.Sprintf("%.2f s against %.2f s", gigabits/median(added.ours), gigabits/median(added.peer))
	}
	return nil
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

func (s *session) aesCommands(ctx context.Context) error {
	for _, algorithm := range []string{"cissa", "idsa"} {
		if err := s.byUserCPU(ctx, algorithm, row{peerName: "crypto/aes CBC", target: 0.8}, s.bareCBC); err != nil {
			return err
		}
	}
	return nil
}

// bareCBC times the standard library on the whole blocks of the first payloads
// that were scrambled, which stay in the cache. Like the commands, it is credited
// with all the bytes of each payload.
func (s *session) bareCBC(descramble bool) probe {
	return func() (float64, error) {
		payloads, size, err := firstScrambledPayloads(s.path(scrambledFile))
		if err != nil {
			return 0, err
		}
		zeros := make([]byte, aes.BlockSize)
		block, err := aes.NewCipher(zeros)
		if err != nil {
			return 0, err
		}
		newMode := cipher.NewCBCEncrypter
		if descramble {
			newMode = cipher.NewCBCDecrypter
		}
		mode, ok := newMode(block, zeros).(interface {
			cipher.BlockMode
			SetIV([]byte)
		})
		if !ok {
			return 0, errors.New("crypto/cipher's CBC has no SetIV")
		}
		return throughput.Gbits(size, throughput.Time(func() {
			for _, p := range payloads {
				whole := p[:len(p)&^(aes.BlockSize-1)]
				mode.SetIV(zeros)
				mode.CryptBlocks(whole, whole)
			}
		}, s.length)), nil
	}
}

func firstScrambledPayloads(path string) (payloads [][]byte, size int64, err error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, 0, err
	}
	defer func() { _ = file.Close() }()
	packets, err := ts.NewReader(file).ReadPackets(make([]byte, 2*fullBatches*ts.PacketSize))
	for data := range slices.Chunk(packets, ts.PacketSize) {
		if p := ts.Packet(data); p.Scrambling() != ts.Clear {
			payloads, size = append(payloads, p.Payload()), size+int64(len(p.Payload()))
		}
	}
	return payloads, size, err
}
