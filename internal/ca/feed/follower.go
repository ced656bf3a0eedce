package feed

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/message/fault"
	"github.com/keyladder/keyladder/internal/operator"
)

const (
	pollInterval = 200 * time.Millisecond
	// pollRest bounds the cost of polling for a stream of any speed.
	pollRest     = 100 * time.Millisecond
	pollTimeout  = 10 * time.Second
	warnInterval = 30 * time.Second
)

// A follower brings the head-end's changes to the planner.
type follower struct {
	feed         *Feed
	source       source
	wake         bell
	lost, warned time.Time // zero while the database can be read
}

func newFollower(feed *Feed, place connection) *follower {
	return &follower{feed: feed, source: source{connection: place}, wake: newBell()}
}

func (f *follower) run(ctx context.Context) {
	watchdog := time.NewTicker(warnInterval)
	defer watchdog.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(pollInterval - pollRest):
		case <-f.wake:
		case <-watchdog.C:
			f.checkAnnouncements()
		}
		f.poll(ctx)
		select {
		case <-ctx.Done():
		case <-time.After(pollRest):
		}
	}
}

// checkAnnouncements speaks up when a switch can never come, as with an ECMG whose EMMs reach no MUX.
func (f *follower) checkAnnouncements() {
	if f.feed.Health().Stalled {
		f.feed.log.Warn(errStalled.Error(), fault.RestoreEMMs.Attr())
	}
}

func (f *follower) poll(running context.Context) {
	ctx, cancel := context.WithTimeout(running, pollTimeout)
	defer cancel()
	err := f.source.refresh(ctx)
	var wanted emm.CardNumber
	f.feed.plan(func(p *planner) {
		p.follow(f.source.latest)
		wanted = p.pairings.wanted()
	})
	if err == nil && wanted != 0 {
		var next page
		if next, err = f.source.pairingsBelow(ctx, wanted); err == nil {
			f.feed.plan(func(p *planner) { p.pairings.fetched = &next })
		}
	}
	if running.Err() == nil {
		f.feed.plan(func(*planner) { f.feed.trouble = err })
		f.tell(err)
	}
}

func (f *follower) tell(err error) {
	switch now := f.feed.clock(); {
	case err != nil && now.Sub(f.warned) > warnInterval:
		what := "the head-end cannot be read"
		if errors.Is(err, operator.ErrGoneBack) {
			what = "the head-end is refused"
		}
		f.feed.log.Warn(what+"; scrambling goes on with the keys in hand, but changes must wait", "error", err)
		f.lost, f.warned = cmp.Or(f.lost, now), now
	case err == nil && !f.lost.IsZero():
		f.feed.log.Info("the head-end can be read again", "after", now.Sub(f.lost))
		f.lost, f.warned = time.Time{}, time.Time{}
	}
}
