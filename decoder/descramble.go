package decoder

import (
	"cmp"
	"context"
	"io"
	"log/slog"
	"time"

	"github.com/keyladder/keyladder/internal/message/fault"
	"github.com/keyladder/keyladder/internal/stream/descramble"
	"github.com/keyladder/keyladder/internal/stream/facade"
	"github.com/keyladder/keyladder/klad"
)

// StreamOptions are the choices of [Decoder.Descramble]. Nil and the zero value
// give the defaults of the descrambler command.
type StreamOptions struct {
	// Services are chosen by name, or by id in decimal or with 0x. The default is all.
	Services []string
	// Algorithm is by default what the stream signals. No stream signals
	// [klad.CSA48], so name it for a fixed key whose checksum bytes are not set.
	Algorithm klad.Algorithm
	// KeyWait is the stream time for which packets are held while their key is on
	// its way: 3 s by default.
	KeyWait time.Duration
	// Logger takes the place of [Options.Logger] for this stream.
	Logger *slog.Logger
}

// Descramble reads a transport stream from src to its end, and writes it to dst
// descrambled, without the ECMs and EMMs. A packet for which it has no key stays
// scrambled. The report holds what was done, also when there is an error.
//
// When ctx ends, so does the call, with an error that matches ctx.Err(). A Read or
// Write that blocks is interrupted by its deadline, or by closing an [io.Pipe]. On
// any other reader or writer, that one call is left to return by itself.
func (d *Decoder) Descramble(ctx context.Context, dst io.Writer, src io.Reader, options *StreamOptions) (Report, error) {
	options = cmp.Or(options, &StreamOptions{})
	config := descramble.Config{
		Services:  options.Services,
		Algorithm: options.Algorithm,
		KeyWait:   options.KeyWait,
		Log:       cmp.Or(options.Logger, d.logger),
	}
	var totals Report
	err := d.calls.Run(ctx, func(ctx context.Context) error {
		if d.keys != nil { // the commands may bring a CA client themselves
			release, err := d.keys(&config)
			if err != nil {
				return err
			}
			defer release()
		}
		facade.Show(ctx, &config)
		descrambler, err := descramble.New(config)
		if err != nil {
			return fault.Invalid(err)
		}
		facade.Show(ctx, descrambler)
		err = descrambler.Run(ctx, src, dst)
		totals = newReport(descrambler.Report())
		return err
	})
	return totals, err
}
