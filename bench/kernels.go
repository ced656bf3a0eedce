package main

import (
	"bytes"
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"

	"github.com/keyladder/keyladder/internal/cipher/kernels"
	"github.com/keyladder/keyladder/internal/cipher/throughput"
	"github.com/keyladder/keyladder/internal/testkit/libdvbcsa"
	"github.com/keyladder/keyladder/klad"
)

const (
	yardstickName = "libdvbcsa batch"
	fullBatches   = 1024 // payloads: a multiple of every kernel's batch, and of libdvbcsa's
	datagram      = 7
)

var directions = []string{"scramble", "descramble"}

// broadcastLengths counts the video and audio payloads of each length in a
// recording of a terrestrial multiplex with eight services.
var broadcastLengths = map[int]int{
	24: 7, 33: 10, 36: 5, 40: 2, 41: 16, 44: 1, 45: 1, 52: 1, 64: 7, 134: 28,
	142: 2, 143: 2, 144: 8, 145: 2, 146: 4, 149: 6, 150: 2, 151: 4, 176: 344, 184: 17615,
}

func mixedLengths(count int) (lengths []int) {
	for _, length := range slices.Sorted(maps.Keys(broadcastLengths)) {
		lengths = append(lengths, slices.Repeat([]int{length}, broadcastLengths[length])...)
	}
	rand.New(rand.NewPCG(1, 1)).Shuffle(len(lengths), func(i, j int) { lengths[i], lengths[j] = lengths[j], lengths[i] })
	return lengths[:count]
}

type kernelCase struct {
	name    string
	keys    int
	lengths []int
	target  float64
}

func kernelCases(kernel kernels.Name) []kernelCase {
	targets := map[kernels.Name]float64{kernels.AVX512: 20, kernels.AVX2: 3.3, kernels.Portable: 0.3}
	cases := []kernelCase{{"one key", 1, throughput.FullPayloads(fullBatches), targets[kernel]}}
	if kernel == kernels.AVX512 {
		cases = append(cases, kernelCase{"64 keys, mixed lengths", 64, mixedLengths(2 * fullBatches), 16})
	}
	return append(cases, kernelCase{"7 packets", 1, throughput.FullPayloads(datagram), 1})
}

func (s *session) kernels(ctx context.Context) error {
	defer func(was kernels.Name) { kernels.CSA.Active = was }(kernels.CSA.Active)
	for _, kernel := range kernels.CSA.Supported {
		kernels.CSA.Active = kernel
		for _, c := range kernelCases(kernel) {
			for _, direction := range directions {
				r := row{what: fmt.Sprintf("%s kernel, %s", kernel, c.name), direction: direction, target: c.target}
				if err := s.kernel(ctx, r, c); err != nil {
					return fmt.Errorf("%s, %s: %w", r.what, direction, err)
				}
			}
		}
	}
	return nil
}

func (s *session) kernel(ctx context.Context, r row, c kernelCase) error {
	load, err := throughput.NewLoad(klad.CSA, c.keys, c.lengths)
	if err != nil {
		return err
	}
	descramble, pass := r.direction == "descramble", load.Scramble
	if descramble {
		pass = load.Descramble
	}
	if err := s.checkPass(load, pass, descramble); err != nil {
		return err
	}
	r.peerName = yardstickName
	peer := s.yardstick(descramble)
	if len(c.lengths) == datagram {
		r.peerName = "libdvbcsa's best way"
		peer = s.peerProbe(descramble, datagram, libdvbcsa.Batch, libdvbcsa.Single)
	}
	size := int64(len(load.Bytes()))
	_, err = s.compare(ctx, r, func() (float64, error) { return throughput.Gbits(size, throughput.Time(pass, s.length)), nil }, peer)
	return err
}

// checkPass compares a pass over the load with libdvbcsa's batch interface, key by key.
func (s *session) checkPass(load *throughput.Load, pass func(), descramble bool) error {
	var want [][][]byte
	for k, cw := range load.CWs {
		job := libdvbcsa.Job{Interface: libdvbcsa.Batch, Descramble: descramble, CW: [8]byte(cw)}
		for i := k; i < len(load.Payloads); i += len(load.CWs) {
			job.Payloads = append(job.Payloads, load.Payloads[i])
		}
		answers, err := s.peer.Apply(job)
		if err != nil {
			return err
		}
		want = append(want, answers)
	}
	pass()
	for i, got := range load.Payloads {
		if !bytes.Equal(got, want[i%len(want)][i/len(want)]) {
			return fmt.Errorf("payload %d differs from libdvbcsa's", i)
		}
	}
	return nil
}

// yardstick is libdvbcsa at its best: full batches of full payloads under one key.
func (s *session) yardstick(descramble bool) probe {
	return s.peerProbe(descramble, fullBatches, libdvbcsa.Batch)
}

// peerProbe times libdvbcsa on so many full payloads, by the fastest of the interfaces.
func (s *session) peerProbe(descramble bool, count int, interfaces ...libdvbcsa.Interface) probe {
	return func() (best float64, err error) {
		load, err := throughput.NewLoad(klad.CSA, 1, throughput.FullPayloads(count))
		if err != nil {
			return 0, err
		}
		for _, way := range interfaces {
			job := libdvbcsa.Job{Interface: way, Descramble: descramble, CW: [8]byte(load.CWs[0]), Payloads: load.Payloads}
			seconds, err := s.peer.Time(job, s.length)
			if err != nil {
				return 0, err
			}
			best = max(best, throughput.Gbits(int64(len(load.Bytes())), seconds))
		}
		return best, nil
	}
}
