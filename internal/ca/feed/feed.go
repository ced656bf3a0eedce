// Package feed makes the ECMs and EMMs of our own head-end for a scrambler.
package feed

import (
	"cmp"
	"context"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/keyladder/keyladder/ecm"
	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/internal/operator/store"
)

// DefaultEMMBitrate is the most that the carousel uses unless told otherwise, in bit/s.
const DefaultEMMBitrate = 200_000

const (
	pollInterval = 200 * time.Millisecond
	pollTimeout  = 10 * time.Second
	warnInterval = 30 * time.Second
)

// Options are the choices of Open. The zero value gives the defaults.
type Options struct {
	KeyFile    string
	EMMBitrate int
	Log        *slog.Logger
}

// A Feed makes the ECMs and EMMs of a head-end for one scrambler, and follows
// the changes that casctl makes. Only its own goroutine touches the database, so
// no method waits for it, and the stream goes on without it.
type Feed struct {
	id       ecm.HeadendID
	systemID uint16
	bitrate  int
	log      *slog.Logger
	air      atomic.Pointer[onAir]
	carousel *carousel
	drawn    atomic.Bool // Next has been called lately

	// These belong to the goroutine.
	source       *source
	planner      *planner
	lost, warned time.Time // zero while the database can be read

	stop    context.CancelFunc
	stopped chan struct{}
}

// Open reads the head-end in a folder or at a postgres:// URL. The context
// bounds only that; the feed runs until it is closed.
func Open(ctx context.Context, location string, options Options) (*Feed, error) {
	f := &Feed{
		bitrate: cmp.Or(options.EMMBitrate, DefaultEMMBitrate),
		log:     cmp.Or(options.Log, slog.New(slog.DiscardHandler)),
		stopped: make(chan struct{}),
	}
	f.source = &source{location: location, options: store.Options{KeyFile: options.KeyFile, Log: f.log}}
	if err := f.source.refresh(ctx); err != nil {
		return nil, err
	}
	first := f.source.latest
	f.id, f.systemID = first.ID, first.SystemID
	f.carousel = newCarousel(f.bitrate)
	f.planner = newPlanner(first, f.carousel, f.bitrate, f.log)
	f.air.Store(f.planner.follow(first))

	ctx, f.stop = context.WithCancel(context.WithoutCancel(ctx))
	go f.run(ctx)
	return f, nil
}

// Close stops following the head-end.
func (f *Feed) Close() error {
	f.stop()
	<-f.stopped
	f.source.disconnect()
	return nil
}

func (f *Feed) run(ctx context.Context) {
	defer close(f.stopped)
	ticker := time.NewTicker(pollInterval)
	defer ticker.Stop()
	watchdog := time.NewTicker(warnInterval)
	defer watchdog.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		case <-f.carousel.attention:
		case <-watchdog.C:
			f.checkAnnouncements()
		}
		f.poll(ctx)
	}
}

// checkAnnouncements speaks up when a switch can never come, as with an ECMG whose EMMs reach no MUX.
func (f *Feed) checkAnnouncements() {
	if drawn := f.drawn.Swap(false); !drawn && f.planner.announcing() {
		f.log.Warn("no EMMs are going out, so new keys cannot be announced and nobody is shut out; check the input or the MUX, or use --emergency")
	}
}

func (f *Feed) poll(running context.Context) {
	ctx, cancel := context.WithTimeout(running, pollTimeout)
	defer cancel()
	err := f.source.refresh(ctx)
	// Even without the database, an announcement that is over leads to its switch.
	f.air.Store(f.planner.follow(f.source.latest))
	if end := f.carousel.wantedPage(); err == nil && end != 0 {
		var next page
		if next, err = f.source.pairingsBelow(ctx, end); err == nil {
			f.carousel.deliverPage(next)
		}
	}
	switch {
	case running.Err() != nil:
	case err != nil && time.Since(f.warned) > warnInterval:
		f.log.Warn("the head-end cannot be read; scrambling goes on with the keys in hand, but changes must wait", "error", err)
		f.warned = time.Now()
		f.lost = cmp.Or(f.lost, f.warned)
	case err == nil && !f.lost.IsZero():
		f.log.Info("the head-end can be read again", "after", time.Since(f.lost))
		f.lost, f.warned = time.Time{}, time.Time{}
	}
}

// ID returns the id that the head-end's sections carry.
func (f *Feed) ID() ecm.HeadendID { return f.id }

// Name implements [ca.System].
func (f *Feed) Name() string { return "head-end " + f.id.String() }

// SystemID implements [ca.System] and [ca.EMMSource].
func (f *Feed) SystemID() uint16 { return f.systemID }

// State implements [ca.System].
func (f *Feed) State() ca.State { return f.air.Load().State }

// Bitrate implements [ca.EMMSource].
func (f *Feed) Bitrate() int { return f.bitrate }

// Opening implements [ca.EMMSource]. It may be called again for each decoder
// that starts afresh.
func (f *Feed) Opening(maxPackets int) []byte { return f.carousel.opening(maxPackets) }

// Next implements [ca.EMMSource]. Announcements advance only through it.
func (f *Feed) Next(now time.Duration) []byte {
	f.drawn.Store(true)
	return f.carousel.next(now)
}
