// Package descramble is the descrambling pipeline. It hands ECMs and EMMs to a CA
// client and payloads to its chip, and takes out what the scrambler put in.
package descramble

import (
	"cmp"
	"context"
	"errors"
	"io"
	"log/slog"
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

// DefaultKeyWait is how long a live stream is held for a key.
const DefaultKeyWait = 3 * time.Second

// Config says what to descramble, and how. It needs either a Client or a FixedCW.
type Config struct {
	Services  []string // ids or names; none means all
	Client    ca.Client
	FixedCW   []byte
	Algorithm klad.Algorithm // 0 follows the stream
	KeyWait   time.Duration
	Threads   int
	Log       *slog.Logger
}

// A Descrambler descrambles one stream.
type Descrambler struct{ pump *stream.Pump[*batch] }

// New checks the configuration and returns a Descrambler.
func New(cfg Config) (*Descrambler, error) {
	cfg.KeyWait = cmp.Or(cfg.KeyWait, DefaultKeyWait)
	cfg.Log = cmp.Or(cfg.Log, slog.New(slog.DiscardHandler))
	switch {
	case (cfg.FixedCW == nil) == (cfg.Client == nil):
		return nil, errors.New("descrambling needs either a decoder or a fixed control word")
	case cfg.KeyWait < 0:
		return nil, errors.New("the wait for keys must be positive")
	}
	selection, err := psi.NewSelection(cfg.Services)
	if err != nil {
		return nil, err
	}
	s := newStage(cfg, selection)
	if cfg.FixedCW != nil {
		if s.fixed, err = newFixedKeys(cfg.FixedCW, cfg.Algorithm); err != nil {
			return nil, err
		}
	}
	p, err := stream.NewPump(&s.Engine, s, cfg.Threads)
	return &Descrambler{p}, err
}

// Run descrambles in to out, once. Packets that it has no key for stay scrambled;
// its error then matches [report.ErrIncomplete] and says which link was missing.
func (d *Descrambler) Run(ctx context.Context, in io.Reader, out io.Writer) error {
	return d.pump.Run(ctx, in, out)
}

// Report returns the totals so far. Any goroutine may call it at any time.
func (d *Descrambler) Report() report.Report { return d.pump.Report() }

// A batch goes to the chip, or bypasses it in the fixed-key mode.
type batch struct {
	chip  ca.Batch
	fixed payload.Batch

	audit       *audit
	checkpoints []checkpoint
}

// addPackets takes plain packets in a row, under the key of the PID's last.
func (b *batch) addPackets(pid *pidState, packets []byte) {
	switch chip := b.chip.(type) {
	case nil:
		b.fixed.AddPackets(pid.fixed.key, packets)
	case *klad.Batch:
		chip.AddPackets(pid.slot, packets)
	default:
		for p := range slices.Chunk(packets, ts.PacketSize) {
			chip.Add(pid.slot, stream.PlainPayload(p))
		}
	}
}

func (b *batch) Flush() error {
	if b.chip != nil {
		return b.chip.Flush()
	}
	b.fixed.Descramble()
	return nil
}

func (b *batch) Review(out *stream.Output) {
	b.audit.review(b.checkpoints, out)
	b.checkpoints = b.checkpoints[:0]
}
