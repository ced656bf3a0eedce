package simulcrypt

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/keyladder/keyladder/internal/ca/simulcrypt/wire"
)

const (
	// startGrace lets a script start an ECMG and the scrambler together.
	startGrace = 2 * time.Second
	// pollInterval is how often a Keyladder ECMG is asked for its sender keys.
	pollInterval = 250 * time.Millisecond

	firstRetry   = 100 * time.Millisecond
	slowestRetry = time.Second
	// A channel that ends sooner than steadyTime counts as a failed try.
	steadyTime = 5 * time.Second
)

// connect opens the first channel, at the main address if it can.
func (s *SCS) connect(ctx context.Context) (*ecmgChannel, error) {
	for began := time.Now(); ; {
		var failures []error
		for address, endpoint := range s.config.endpoints {
			channel, err := openECMGChannel(ctx, s.config, address)
			if err == nil && address > 0 {
				s.log.Warn("the ECMG cannot be used, so its backup takes over", "backup", endpoint.String(), "cause", wire.Cause(failures[0]))
			}
			if err == nil {
				return channel, nil
			}
			failures = append(failures, err)
		}
		if wire.IsUnreachable(failures[0]) && time.Since(began) < startGrace && pause(ctx, firstRetry) {
			continue
		}
		err := s.explain(failures[0])
		if len(failures) > 1 {
			err = fmt.Errorf("%w (its backup at %s fails too: %w)", err, s.config.endpoints[1], wire.Cause(failures[1]))
		}
		return nil, err
	}
}

func (s *SCS) explain(err error) error {
	hint := "check that this is an ECMG's address, and that both ends or neither use TLS"
	switch {
	case wire.IsUnreachable(err):
		return fmt.Errorf("cannot reach the %s: %w; start it first, or correct the address", s.Name(), wire.Cause(err))
	case wire.IsFault(err, wire.UnknownSystem):
		hint = "correct super_cas_id"
	case wire.IsFault(err, wire.ChannelInUse):
		hint = "give each scrambler its own channel_id"
	case wire.IsFault(err, wire.UnsupportedVersion) && s.config.version != 0:
		hint = "leave out version, and both are tried"
	case errors.Is(err, wire.ErrIdle) && s.config.version == 0:
		hint += ", or try version=3"
	case errors.Is(err, errLaterRelease):
		hint = "update the scrambler"
	}
	return fmt.Errorf("cannot set up a channel with the %s: %w; %s", s.Name(), err, hint)
}

// keep watches the channel, and replaces it when it ends.
func (s *SCS) keep(ctx context.Context, channel *ecmgChannel) {
	retries := backOff{first: firstRetry, slowest: slowestRetry}
	for {
		began := time.Now()
		s.watch(ctx, channel)
		if ctx.Err() != nil {
			return
		}
		s.log.Warn("lost the ECMG; connecting again", "cause", channel.Err())
		if time.Since(began) >= steadyTime {
			retries.reset()
		}
		if channel = s.reconnect(ctx, channel, &retries); channel == nil {
			return
		}
		s.adopt(channel)
		if channel.address == 0 {
			s.log.Info("the ECMG is back")
		} else {
			s.log.Warn("the ECMG's backup takes over", "backup", s.config.endpoints[channel.address].String())
		}
	}
}

// watch follows a Keyladder head-end's re-keys and emergencies until the channel or ctx ends.
func (s *SCS) watch(ctx context.Context, channel *ecmgChannel) {
	var poll <-chan time.Time
	if channel.ladder != nil {
		poll = time.Tick(pollInterval)
	}
	for {
		select {
		case <-ctx.Done():
			return
		case <-channel.Done():
			return
		case <-poll:
		}
		status, err := channel.Test(ctx, markParam)
		if err != nil {
			continue // the channel or ctx has ended
		}
		ladder, err := parseLadderStatus(status)
		if err != nil || ladder == nil {
			channel.Abort(errors.New("its channel_status has lost the sender keys"))
			return
		}
		s.mu.Lock()
		s.state.Senders, s.state.Emergencies = ladder.senders, uint64(ladder.emergencies)
		s.mu.Unlock()
	}
}

// reconnect tries the addresses in turn, the lost one last. It returns nil once ctx has ended.
func (s *SCS) reconnect(ctx context.Context, lost *ecmgChannel, retries *backOff) *ecmgChannel {
	for address := lost.address; pause(ctx, retries.next()); {
		address = (address + 1) % len(s.config.endpoints)
		channel, err := openECMGChannel(ctx, s.config, address)
		if err == nil && (channel.ladder == nil) == (lost.ladder == nil) {
			return channel
		}
		if err == nil {
			channel.Close()
			err = errors.New("another kind of CA system has taken its place; restart the scrambler if that is meant")
		}
		if ctx.Err() == nil {
			s.log.Warn("the ECMG is still out of reach", "address", s.config.endpoints[address].String(), "cause", wire.Cause(err))
		}
	}
	return nil
}

// A backOff doubles the wait after each failure in a row.
type backOff struct{ first, slowest, last time.Duration }

func (b *backOff) next() time.Duration {
	b.last = min(max(2*b.last, b.first), b.slowest)
	return b.last
}

func (b *backOff) reset() { b.last = 0 }
