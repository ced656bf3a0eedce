package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strconv"

	"github.com/keyladder/keyladder/internal/cipher/kernels"
	"github.com/keyladder/keyladder/internal/cipher/throughput"
	"github.com/keyladder/keyladder/internal/testkit/peer"
)

// byUserCPU adds a row for a command, as a user would run it on a file with so many bytes of payload.
func (s *session) byUserCPU(ctx context.Context, r row, algorithm string, size int64, peer probe) error {
	var peak usage
	added, err := s.compare(ctx, r, func() (float64, error) {
		u, err := s.filterFile(ctx, r.direction, algorithm)
		peak.peakKiB = max(peak.peakKiB, u.peakKiB)
		return throughput.Gbits(size, u.user.Seconds()), err
	}, peer)
	if err == nil {
		added.note = peak.memory()
	}
	return err
}

func commandsRow(algorithm string, kernel kernels.Name) string {
	return fmt.Sprintf("commands, %s, %s, user CPU", algorithm, kernel)
}

func (s *session) csaCommands(ctx context.Context) error {
	libdvbcsa, err := s.libdvbcsa()
	if err != nil {
		return err
	}
	defer func() { s.environment = nil }()
	targets := map[kernels.Name]float64{kernels.AVX512: 16, kernels.AVX512Zen: 16, kernels.AVX2: 5}
	for _, kernel := range kernels.CSA.Built {
		r := row{what: commandsRow("csa", kernel), peerName: libdvbcsa.name, target: targets[kernel]}
		switch {
		case !slices.Contains(kernels.CSA.Supported, kernel):
			s.table.cannotRun(r.what)
			continue
		case kernel == kernels.CSA.Active:
		case kernel == kernels.AVX2:
			s.environment = []string{"GODEBUG=cpu.avx512f=off"}
		default:
			continue // the commands would not use it
		}
		size, err := s.roundTrip(ctx, "csa")
		if err != nil {
			return err
		}
		for _, r.direction = range directions {
			if err := s.byUserCPU(ctx, r, "csa", size, s.yardstick(libdvbcsa, r.direction)); err != nil {
				return err
			}
		}
	}
	return nil
}

// aesCommands sets both commands against OpenSSL's encryption, which is held to one
// block at a time. Its decryption is not, so the descrambler is set against that too.
func (s *session) aesCommands(ctx context.Context) error {
	openSSL, err := s.aesRival(peer.OpenSSL)
	if err != nil {
		return err
	}
	for _, algorithm := range []string{"cissa", "idsa"} {
		size, err := s.roundTrip(ctx, algorithm)
		if err != nil {
			return err
		}
		r := row{what: commandsRow(algorithm, kernels.AES.Active), peerName: "OpenSSL encrypting", target: 2.5}
		for _, r.direction = range directions {
			if err := s.byUserCPU(ctx, r, algorithm, size, s.yardstick(openSSL, scrambling)); err != nil {
				return err
			}
		}
		r.peerName, r.target = "OpenSSL decrypting", 0
		if err := s.byUserCPU(ctx, r, algorithm, size, s.yardstick(openSSL, descrambling)); err != nil {
			return err
		}
	}
	return nil
}

func (s *session) wallTimes(ctx context.Context) error {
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
		ours, peer := added.middleRun()
		gigabits := throughput.Gbits(size, 1)
		added.note = fmt.Sprintf("%.2f s against %.2f s", gigabits/ours, gigabits/peer)
	}
	return nil
}

// live has bench/live, which prints a table of its own, measure a multiplex of 80 Mbit/s.
func (s *session) live(ctx context.Context) error {
	if runtime.GOOS != "linux" {
		s.table.cannotRun("live streams")
		return nil
	}
	cmd := exec.CommandContext(ctx, "go", "run", "github.com/keyladder/keyladder/bench/live",
		"--bin", s.bin, "--stream", "multiplex", "--time", s.liveLength.String())
	cmd.Stdout, cmd.Stderr = &s.liveTable, os.Stderr
	return cmd.Run()
}
