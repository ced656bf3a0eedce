package main

import (
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"runtime"
	"slices"

	"github.com/keyladder/keyladder/internal/cipher/kernels"
	"github.com/keyladder/keyladder/internal/cipher/throughput"
	"github.com/keyladder/keyladder/internal/testkit/peer"
	"github.com/keyladder/keyladder/klad"
)

const datagram = 7 // packets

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
	name      string
	algorithm klad.Algorithm
	keys      int
	lengths   []int
	target    float64
}

const oneKey, manyKeys = "one key", "64 keys, mixed lengths"

func csaCases(kernel kernels.Name) []kernelCase {
	target := map[kernels.Name]float64{kernels.AVX512: 20, kernels.AVX512Zen: 20}[kernel]
	cases := []kernelCase{{oneKey, klad.CSA, 1, throughput.FullPayloads(fullBatches), target}}
	if kernel != kernels.Portable {
		cases = append(cases, kernelCase{manyKeys, klad.CSA, 64, mixedLengths(2 * fullBatches), 0})
	}
	for _, count := range []int{datagram, 8 * datagram} {
		cases = append(cases, kernelCase{fmt.Sprint(count, " packets"), klad.CSA, 1, throughput.FullPayloads(count), 1})
	}
	return cases
}

func aesCases(kernel kernels.Name) []kernelCase {
	if kernel == kernels.Portable {
		return []kernelCase{{oneKey, klad.CISSA, 1, throughput.FullPayloads(fullBatches), 0}}
	}
	return []kernelCase{
		{oneKey, klad.CISSA, 1, throughput.FullPayloads(fullBatches), 1},
		{manyKeys, klad.CISSA, 64, mixedLengths(fullBatches), 1},
		{oneKey, klad.IDSA, 1, throughput.FullPayloads(fullBatches), 1},
	}
}

func (s *session) csaKernels(ctx context.Context) error {
	libdvbcsa, err := s.libdvbcsa()
	if err != nil {
		return err
	}
	return s.eachKernel(ctx, &kernels.CSA, csaCases, libdvbcsa)
}

func (s *session) aesKernels(ctx context.Context) error {
	library := peer.IPsecMB
	if runtime.GOARCH != "amd64" {
		library = peer.OpenSSL // the other is only for x86
	}
	rival, err := s.aesRival(library)
	if err != nil {
		return err
	}
	return s.eachKernel(ctx, &kernels.AES, aesCases, rival)
}

func (s *session) eachKernel(ctx context.Context, choice *kernels.Choice, cases func(kernels.Name) []kernelCase, against rival) error {
	defer func(was kernels.Name) { choice.Active = was }(choice.Active)
	for _, kernel := range choice.Built {
		if !slices.Contains(choice.Supported, kernel) {
			s.table.cannotRun(fmt.Sprint(kernel, " kernel"))
			continue
		}
		choice.Active = kernel
		for _, c := range cases(kernel) {
			for _, direction := range directions {
				r := row{what: fmt.Sprintf("%s kernel, %s, %s", kernel, c.algorithm, c.name), direction: direction, target: c.target}
				if err := s.kernel(ctx, r, c, against); err != nil {
					return fmt.Errorf("%s, %s: %w", r.what, direction, err)
				}
			}
		}
	}
	return nil
}

func (s *session) kernel(ctx context.Context, r row, c kernelCase, against rival) error {
	load, err := throughput.NewLoad(c.algorithm, c.keys, c.lengths)
	if err != nil {
		return err
	}
	// No peer does IDSA, which is CISSA's work and one block more.
	if c.algorithm == against.algorithm {
		if err := against.check(load, r.direction); err != nil {
			return err
		}
	}
	r.peerName = against.name
	theirs := s.yardstick(against, r.direction)
	if count := len(c.lengths); count < fullBatches {
		r.peerName = "libdvbcsa's best way"
		theirs = s.rivalProbe(against, r.direction, count, peer.Batch, peer.Single)
	}
	size, pass := int64(len(load.Bytes())), passOf(load, r.direction)
	_, err = s.compare(ctx, r, func() (float64, error) { return throughput.Gbits(size, throughput.Time(pass, s.length)), nil }, theirs)
	return err
}
