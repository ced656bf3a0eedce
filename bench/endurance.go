package main

import (
	"context"
	"fmt"
	"io"
	"log"
	"time"

	"github.com/keyladder/keyladder/internal/stream/scramble"
	"github.com/keyladder/keyladder/internal/testkit/tstest"
	"github.com/keyladder/keyladder/ts"
)

const (
	endlessClipTime = 8 * time.Second
	firstVideoPID   = 0x101
)

// multiplex returns a stream of so many services, each of about 100 kbit/s,
// whose PCRs run on for the whole length, across their wraps.
func multiplex(services int, length time.Duration) opener {
	const step = 100 * time.Millisecond
	var b tstest.Builder
	for i := range services {
		b.Services = append(b.Services, tstest.TV(uint16(i+1), ts.PID(firstVideoPID-1+4*i)))
	}
	for at := time.Duration(0); at < endlessClipTime; at += step {
		b.Ticks = uint64(at.Microseconds()) * ts.PCRRate / 1e6
		b.Tables()
		b.Frame()
	}
	return func() (io.Reader, error) {
		clip := &looper{clip: append([]byte(nil), b.Bytes...), advance: uint64(endlessClipTime/time.Second) * ts.PCRRate}
		return io.LimitReader(clip, int64(length/endlessClipTime)*int64(len(b.Bytes))), nil
	}
}

// endure runs a multiplex through both commands at full speed, checks every packet
// and the number of key changes, and does the same with a tenth of it. If memory
// is flat, the two peaks are alike.
func (s *session) endure(ctx context.Context, services int, length time.Duration) error {
	var baseline *pipeResult
	for _, length := range []time.Duration{length / 10, length} {
		what := fmt.Sprintf("%d services, %v of stream", services, length)
		if services == 1 {
			what = fmt.Sprintf("1 service, %v of stream", length)
		}
		log.Print(what)
		result, err := s.timePipe(ctx, multiplex(services, length), 1)
		if err != nil {
			return err
		}
		want := int64((length - time.Second) / scramble.DefaultCryptoPeriod)
		for i := range services {
			if got := result.scrambled[firstVideoPID+4*i].keyChanges; got != want {
				return fmt.Errorf("%s: service %d changed key %d times, not %d", what, i+1, got, want)
			}
		}
		if baseline == nil {
			baseline = result
		}
		s.addPipeRows(what, result, "the same, a tenth", baseline)
	}
	return nil
}

func (s *session) manyServices(ctx context.Context) error { return s.endure(ctx, 200, 20*time.Minute) }

func (s *session) soak(ctx context.Context) error { return s.endure(ctx, 1, 72*time.Hour) }
