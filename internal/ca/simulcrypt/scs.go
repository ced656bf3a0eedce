package simulcrypt

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/internal/ca/simulcrypt/wire"
	"github.com/keyladder/keyladder/internal/message/fault"
)

const (
	// startGrace lets a script start an ECMG and the scrambler together.
	startGrace = 2 * time.Second
	// pollInterval is how often a Keyladder ECMG is asked for its sender keys.
	pollInterval = 250 * time.Millisecond

	firstRetry   = 100 * time.Millisecond
	slowestRetry = time.Second
)

// SCS is the scrambler's link to one ECMG, and is a ca.System. It connects
// again whenever the link is lost; meanwhile its ECM calls fail at once.
type SCS struct {
	config SCSConfig
	log    *slog.Logger
	emms   *emmSource // of a Keyladder head-end; nil for a conventional system
	stop   context.CancelFunc
	tasks  sync.WaitGroup // keep, and streams that are being closed

	mu      sync.Mutex
	channel *ecmgChannel // the newest, which may have ended
	state   ca.State
	streams map[uint16]bool // ids in use
	ecmIDs  map[uint16]bool
}

// DialECMG sets up the channel. The EMMs of a Keyladder head-end go to mux.
func DialECMG(ctx context.Context, config SCSConfig, mux *Mux, log *slog.Logger) (*SCS, error) {
	s := &SCS{
		config:  config,
		log:     log.With("ecmg", config.endpoint.String()),
		streams: map[uint16]bool{},
		ecmIDs:  map[uint16]bool{},
	}
	if err := config.endpoint.Check(); err != nil {
		return nil, err
	}
	began := time.Now()
	channel, err := openECMGChannel(ctx, config)
	for wire.IsUnreachable(err) && time.Since(began) < startGrace && pause(ctx, firstRetry) {
		channel, err = openECMGChannel(ctx, config)
	}
	if err != nil {
		return nil, s.explain(err)
	}
	if channel.ladder != nil {
		if s.emms, err = mux.reserve(channel.ladder.emms); err != nil {
			channel.Close()
			return nil, s.explain(err)
		}
		if !mux.listens {
			s.log.Warn(noCarousel, fault.AddMux.Attr())
		}
	}
	s.adopt(channel)
	ctx, s.stop = context.WithCancel(context.WithoutCancel(ctx))
	s.tasks.Go(func() { s.keep(ctx, channel) })
	return s, nil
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

// Close closes the streams and the channel.
func (s *SCS) Close() {
	s.stop()
	s.tasks.Wait()
	s.current().Close()
}

// Name implements ca.System.
func (s *SCS) Name() string { return "ECMG at " + s.config.endpoint.String() }

// SystemID implements ca.System.
func (s *SCS) SystemID() uint16 { return uint16(s.config.superCASID >> 16) }

// State implements ca.System. While the link is down it is the last one known.
func (s *SCS) State() ca.State {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.state
}

// OpenECMs implements ca.System.
func (s *SCS) OpenECMs(services []uint16) ca.ECMStream {
	s.mu.Lock()
	defer s.mu.Unlock()
	return &ecmStream{
		scs:      s,
		id:       takeID(s.streams, s.config.stream),
		ecmID:    takeID(s.ecmIDs, s.config.ecmID),
		services: services,
	}
}

// takeID marks the first free id from first on.
func takeID(used map[uint16]bool, first uint16) uint16 {
	id := first
	for used[id] && id != first-1 {
		id++
	}
	used[id] = true
	return id
}

func (s *SCS) current() *ecmgChannel {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.channel
}

func (s *SCS) adopt(channel *ecmgChannel) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.channel, s.state.Timing = channel, channel.timing
	if channel.ladder != nil {
		s.state.Senders, s.state.Emergencies = channel.ladder.senders, uint64(channel.ladder.emergencies)
	}
}

// keep watches the channel, and replaces it when it ends.
func (s *SCS) keep(ctx context.Context, channel *ecmgChannel) {
	for {
		s.watch(ctx, channel)
		if ctx.Err() != nil {
			return
		}
		s.log.Warn("lost the ECMG; connecting again", "cause", channel.Err())
		if channel = s.reconnect(ctx, channel); channel == nil {
			return
		}
		s.adopt(channel)
		s.log.Info("the ECMG is back")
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

// reconnect returns nil once ctx has ended.
func (s *SCS) reconnect(ctx context.Context, lost *ecmgChannel) *ecmgChannel {
	for wait := firstRetry; pause(ctx, wait); wait = min(2*wait, slowestRetry) {
		channel, err := openECMGChannel(ctx, s.config)
		if err == nil && (channel.ladder == nil) == (lost.ladder == nil) {
			return channel
		}
		if err == nil {
			channel.Close()
			err = errors.New("another kind of CA system has taken its place; restart the scrambler if that is meant")
		}
		if ctx.Err() == nil {
			s.log.Warn("the ECMG is still out of reach", "cause", wire.Cause(err))
		}
	}
	return nil
}
