package simulcrypt

import (
	"context"
	"log/slog"
	"sync"

	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/internal/message/fault"
)

// SCS is the scrambler's link to one ECMG, and is a ca.System. It connects
// again whenever the link is lost; meanwhile its ECM calls fail at once.
type SCS struct {
	config SCSConfig
	log    *slog.Logger
	ids    *idBook
	emms   *emmSource // of a Keyladder head-end; nil for a conventional system
	stop   context.CancelFunc
	tasks  sync.WaitGroup // keep, and streams that are being closed

	mu      sync.Mutex
	channel *ecmgChannel // the newest, which may have ended
	state   ca.State
}

// DialECMG sets up the channel. The EMMs of a Keyladder head-end go to mux.
func DialECMG(ctx context.Context, config SCSConfig, mux *Mux, log *slog.Logger) (*SCS, error) {
	s := &SCS{config: config, ids: newIDBook(config)}
	s.log = log.With("ecmg", s.Address())
	if err := config.checkFiles(); err != nil {
		return nil, err
	}
	channel, err := s.connect(ctx)
	if err != nil {
		return nil, err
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

// Close closes the streams and the channel.
func (s *SCS) Close() {
	s.stop()
	s.tasks.Wait()
	s.current().Close()
}

// Address returns the host and port of the main ECMG.
func (s *SCS) Address() string { return s.config.endpoints[0].String() }

// Link reports whether there is a channel now, and whether that is with the backup.
func (s *SCS) Link() (up, backup bool) {
	channel := s.current()
	up = channel.Err() == nil
	return up, up && channel.address > 0
}

// Name implements ca.System.
func (s *SCS) Name() string { return "ECMG at " + s.Address() }

// SystemID implements ca.System.
func (s *SCS) SystemID() uint16 { return uint16(s.config.superCASID >> 16) }

// ECMPrivateData implements ca.ECMDescriber.
func (s *SCS) ECMPrivateData(services []uint16) []byte { return s.config.privateData.of(services...) }

// State implements ca.System. While the link is down it is the last one known.
func (s *SCS) State() ca.State {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.state
}

// OpenECMs implements ca.System.
func (s *SCS) OpenECMs(services []uint16) ca.ECMStream {
	return &ecmStream{
		scs:      s,
		ids:      s.ids.lease(services),
		services: services,
		retries:  backOff{first: firstStreamRetry, slowest: slowestStreamRetry},
	}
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
