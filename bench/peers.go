package main

import (
	"bytes"
	"fmt"

	"github.com/keyladder/keyladder/internal/cipher/throughput"
	"github.com/keyladder/keyladder/internal/testkit/peer"
	"github.com/keyladder/keyladder/klad"
)

const (
	yardstickName = "libdvbcsa batch"
	fullBatches   = 1024 // payloads: a multiple of every kernel's batch, and of libdvbcsa's
)

// A rival is a peer that is ready to run.
type rival struct {
	peer.Driver
	name      string
	algorithm klad.Algorithm
}

func (s *session) libdvbcsa() (rival, error) {
	library := peer.Libdvbcsa
	library.Path = s.library
	driver, err := library.Build(s.dir)
	return rival{driver, yardstickName, klad.CSA}, err
}

func (s *session) aesRival(library peer.Library) (rival, error) {
	driver, err := library.Build(s.dir)
	return rival{driver, library.Name, klad.CISSA}, err
}

func passOf(load *throughput.Load, direction string) func() {
	if direction == descrambling {
		return load.Descramble
	}
	return load.Scramble
}

// check compares our pass over a load with the rival's, key by key.
func (r rival) check(load *throughput.Load, direction string) error {
	var want [][][]byte
	for k, cw := range load.CWs {
		job := peer.Job{Interface: peer.Batch, Descramble: direction == descrambling, CW: cw}
		for i := k; i < len(load.Payloads); i += len(load.CWs) {
			job.Payloads = append(job.Payloads, load.Payloads[i])
		}
		answers, err := r.Apply(job)
		if err != nil {
			return err
		}
		want = append(want, answers)
	}
	passOf(load, direction)()
	for i, got := range load.Payloads {
		if !bytes.Equal(got, want[i%len(want)][i/len(want)]) {
			return fmt.Errorf("payload %d differs from that of %s", i, r.name)
		}
	}
	return nil
}

// yardstick is a rival at its best: many full payloads under one key, all in the cache.
func (s *session) yardstick(r rival, direction string) probe {
	return s.rivalProbe(r, direction, fullBatches, peer.Batch)
}

// rivalProbe times a rival on so many full payloads, by the fastest of the interfaces.
func (s *session) rivalProbe(r rival, direction string, count int, interfaces ...peer.Interface) probe {
	return func() (best float64, err error) {
		load, err := throughput.NewLoad(r.algorithm, 1, throughput.FullPayloads(count))
		if err != nil {
			return 0, err
		}
		// A peer that skipped some of the work would make a false yardstick.
		if err := r.check(load, direction); err != nil {
			return 0, err
		}
		for _, way := range interfaces {
			job := peer.Job{Interface: way, Descramble: direction == descrambling, CW: load.CWs[0], Payloads: load.Payloads}
			seconds, err := r.Time(job, s.length)
			if err != nil {
				return 0, err
			}
			best = max(best, throughput.Gbits(int64(len(load.Bytes())), seconds))
		}
		return best, nil
	}
}
