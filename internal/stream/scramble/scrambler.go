// Package scramble is the scrambling pipeline. It plans which components to
// scramble, runs the crypto-periods, and plays out tables, ECMs and EMMs.
package scramble

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"slices"
	"time"

	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/internal/cipher/payload"
	"github.com/keyladder/keyladder/internal/stream"
	"github.com/keyladder/keyladder/internal/stream/psi"
	"github.com/keyladder/keyladder/internal/stream/report"
	"github.com/keyladder/keyladder/klad"
	"github.com/keyladder/keyladder/ts"
)

// Defaults and limits of a Config.
const (
	DefaultCryptoPeriod = 10 * time.Second
	DefaultECMInterval  = 100 * time.Millisecond
	MinCryptoPeriod     = 200 * time.Millisecond
	minECMInterval      = 10 * time.Millisecond
)

// Config says what to scramble, and how. It needs either Systems or a FixedCW.
type Config struct {
	// With neither Services (ids or names) nor PIDs, all services are scrambled.
	Services []string
	PIDs     []ts.PID
	// A chosen service's video and audio are always scrambled; these on request.
	Subtitles, Teletext, Data bool

	Algorithm    klad.Algorithm
	CryptoPeriod time.Duration
	ECMInterval  time.Duration
	Bitrate      int // in bit/s; tells the time in a stream that has no time stamps

	Systems []ca.System
	// EMMSources is polled, and may be nil. Sources are compared with ==.
	EMMSources func() []ca.EMMSource
	// ECMPIDs sets the first ECM PID of services by their ids, and EMMPIDs the PIDs of
	// CA systems by theirs. Those without an entry take PIDs in turn from that of [AnyID].
	ECMPIDs, EMMPIDs map[uint16]ts.PID
	// MaxFreeze is how long a lost system may hold up a key change before the
	// others go on without it. Nil is no limit.
	MaxFreeze *time.Duration
	// Schedule, if set, makes the scrambler one of a pair. Its periods must last
	// CryptoPeriod, and every system must answer in line with this key and the next.
	Schedule ca.Schedule

	FixedCW       []byte
	FixedSystemID uint16 // if not 0, it is signalled with no ECM PID, as BISS does

	Threads int
	Log     *slog.Logger
}

// A Scrambler scrambles one stream.
type Scrambler struct {
	stage *stage
	pump  *stream.Pump[*batch]
}

// New checks the configuration and returns a Scrambler.
func New(cfg Config) (*Scrambler, error) {
	cfg.Algorithm = cmp.Or(cfg.Algorithm, klad.CSA)
	cfg.CryptoPeriod = cmp.Or(cfg.CryptoPeriod, DefaultCryptoPeriod)
	cfg.ECMInterval = cmp.Or(cfg.ECMInterval, DefaultECMInterval)
	cfg.Log = cmp.Or(cfg.Log, slog.New(slog.DiscardHandler))
	if err := cfg.check(); err != nil {
		return nil, err
	}
	selection, err := psi.NewSelection(cfg.Services)
	if err != nil {
		return nil, err
	}
	s := &Scrambler{stage: newStage(cfg, selection)}
	if cfg.FixedCW != nil {
		key, err := payload.NewKey(cfg.Algorithm, cfg.FixedCW)
		if err != nil {
			return nil, err
		}
		s.stage.fixed = &group{key: key, mark: ts.EvenKey}
	}
	s.pump, err = stream.NewPump(&s.stage.Engine, s.stage, cfg.Threads)
	return s, err
}

func (cfg *Config) choosesAll() bool      { return len(cfg.Services) == 0 && len(cfg.PIDs) == 0 }
func (cfg *Config) choosesServices() bool { return len(cfg.Services) > 0 || len(cfg.PIDs) == 0 }

func (cfg *Config) checkOwnPIDs() error {
	all := slices.Concat(slices.Collect(maps.Values(cfg.ECMPIDs)), slices.Collect(maps.Values(cfg.EMMPIDs)))
	slices.Sort(all)
	for i, pid := range all {
		if pid < firstFreePID || pid > lastOwnPID {
			return fmt.Errorf("PID %v is reserved; ECMs and EMMs can be on %v to %v", pid, firstFreePID, lastOwnPID)
		}
		if i > 0 && pid == all[i-1] {
			return fmt.Errorf("PID %v is set twice; give each kind of ECM and EMM its own", pid)
		}
	}
	return nil
}

func (cfg *Config) check() error {
	if err := cfg.checkOwnPIDs(); err != nil {
		return err
	}
	for _, pid := range cfg.PIDs {
		if pid < firstFreePID || pid >= ts.NullPID {
			return fmt.Errorf("PID %v is reserved; components are on %v to %v", pid, firstFreePID, ts.NullPID-1)
		}
	}
	switch {
	case (cfg.FixedCW == nil) == (len(cfg.Systems) == 0):
		return errors.New("scrambling needs either a CA system or a fixed control word")
	case cfg.Algorithm > klad.IDSA:
		return fmt.Errorf("algorithm %d is unknown", cfg.Algorithm)
	case cfg.CryptoPeriod < MinCryptoPeriod:
		return fmt.Errorf("the crypto-period must be at least %v", MinCryptoPeriod)
	case cfg.ECMInterval < minECMInterval:
		return fmt.Errorf("the ECM interval must be at least %v", minECMInterval)
	case cfg.Bitrate < 0:
		return errors.New("the bitrate must be positive")
	}
	return nil
}

// Run scrambles in to out, once. It writes nothing before it has found what was
// chosen. Its error matches [report.ErrIncomplete] if it read all of in but could
// not scramble something that was asked for.
func (s *Scrambler) Run(ctx context.Context, in io.Reader, out io.Writer) error {
	defer s.stage.closeGroups()
	return s.pump.Run(ctx, in, out)
}

// Report returns the totals so far. Any goroutine may call it at any time.
func (s *Scrambler) Report() report.Report { return s.pump.Report() }

type batch struct{ payload.Batch }

func (b *batch) Flush() error {
	b.Scramble()
	return nil
}

func (*batch) Review(*stream.Output) {}
