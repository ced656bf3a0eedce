// Package airtest plays the real feed to real CA clients in simulated time, with
// no video, so that hours of a large head-end's broadcast take seconds.
package airtest

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/internal/ca/feed"
	"github.com/keyladder/keyladder/internal/testkit/tstest"
	"github.com/keyladder/keyladder/klad"
	"github.com/keyladder/keyladder/ts"
)

// Step is how far [Station.Step] moves the stream on.
const Step = 100 * time.Millisecond

// A Clock is a wall clock that moves only when told. The zero value is ready.
type Clock struct{ passed atomic.Int64 }

// Now returns the time.
func (c *Clock) Now() time.Time {
	return time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC).Add(time.Duration(c.passed.Load()))
}

// Advance lets time pass.
func (c *Clock) Advance(d time.Duration) { c.passed.Add(int64(d)) }

// A Receiver is tuned to a station.
type Receiver interface {
	Hear(emm []byte)
	// Watch is called at each step, with the ECM and the period that are on air.
	Watch(ecm []byte, period ca.Period)
}

// A Multiplex is how a station scrambles.
type Multiplex struct {
	Services       []uint16
	CryptoPeriod   time.Duration
	EMMDelay       time.Duration // from the feed to the air
	OpeningPackets int
	PollSteps      int // how often the feed looks at the head-end; 0 is every step
}

// A Station draws on a feed as a scrambler does.
type Station struct {
	Multiplex
	Feed      *feed.Feed
	Receivers []Receiver
	Now       time.Duration
	ECM       []byte
	Periods   []ca.Period // the present one and the next

	stream   ca.ECMStream
	revision uint64
	emmsDue  time.Duration
	delayed  [][]ts.Section // what each of the last steps drew
}

// Start opens a feed, whose options must have a clock, and broadcasts the opening.
func Start(ctx context.Context, location string, options feed.Options, mux Multiplex, receivers ...Receiver) (*Station, error) {
	own, err := feed.Open(ctx, location, options)
	if err != nil {
		return nil, err
	}
	s := &Station{Multiplex: mux, Feed: own, Receivers: receivers, stream: own.OpenECMs(mux.Services), delayed: make([][]ts.Section, mux.EMMDelay/Step)}
	s.Periods = []ca.Period{s.draw(0), s.draw(1)}
	if err := s.makeECM(ctx); err != nil {
		own.Close()
		return nil, err
	}
	s.broadcast(tstest.Sections(own.Opening(mux.OpeningPackets), 0))
	return s, nil
}

func (s *Station) draw(number uint32) ca.Period {
	return ca.Period{Number: number, Algorithm: klad.CISSA, Seed: klad.NewSeed(), Senders: s.Feed.State().Senders}
}

func (s *Station) makeECM(ctx context.Context) error {
	s.revision = s.Feed.State().Revision
	request := ca.ECMRequest{Number: s.Periods[0].Number, Periods: s.Periods}
	packets, err := s.stream.ECM(ctx, request)
	if err != nil {
		return err
	}
	s.ECM = tstest.Sections(packets, 0)[0]
	s.stream.(ca.AirWatcher).OnAir(request)
	return nil
}

// Step plays the next tenth of a second. It leaves the wall clock to the caller.
func (s *Station) Step(ctx context.Context) error {
	if int(s.Now/Step)%max(s.PollSteps, 1) == 0 {
		s.Feed.Sync(ctx)
	}
	var drawn []ts.Section
	for s.emmsDue = max(s.emmsDue, s.Now); s.emmsDue < s.Now+Step; {
		packets := s.Feed.Next(s.emmsDue)
		if packets == nil {
			break
		}
		s.emmsDue += time.Duration(8*len(packets)) * time.Second / time.Duration(s.Feed.Bitrate())
		drawn = append(drawn, tstest.Sections(packets, 0)...)
	}
	ended := uint32(s.Now/s.CryptoPeriod) > s.Periods[0].Number
	if ended {
		s.Periods = []ca.Period{s.Periods[1], s.draw(s.Periods[1].Number + 1)}
	}
	if ended || s.revision != s.Feed.State().Revision {
		if err := s.makeECM(ctx); err != nil {
			return err
		}
	}
	s.delayed = append(s.delayed, drawn)
	s.broadcast(s.delayed[0])
	s.delayed, s.Now = s.delayed[1:], s.Now+Step
	return nil
}

func (s *Station) broadcast(sections []ts.Section) {
	for _, r := range s.Receivers {
		for _, section := range sections {
			r.Hear(section)
		}
		r.Watch(s.ECM, s.Periods[0])
	}
}
