package headend

import (
	"cmp"
	"context"
	"io"
	"log/slog"
	"time"

	"github.com/keyladder/keyladder/internal/message/fault"
	"github.com/keyladder/keyladder/internal/stream/facade"
	"github.com/keyladder/keyladder/internal/stream/scramble"
	"github.com/keyladder/keyladder/klad"
)

// StreamOptions are the choices of [Headend.Scramble]. Nil and the zero value
// give the defaults of the scrambler command.
type StreamOptions struct {
	// Services are chosen by name, or by id in decimal or with 0x. The default is all.
	Services []string
	// A chosen service's video and audio are always scrambled; these on request.
	Subtitles, Teletext, Data bool
	// Algorithm is [klad.CSA] by default.
	Algorithm klad.Algorithm
	// CryptoPeriod is the stream time between changes of control word: 10 s by
	// default, and at least 200 ms.
	CryptoPeriod time.Duration
	// Logger takes the place of [Options.Logger] for this stream.
	Logger *slog.Logger
}

// Scramble reads a transport stream from src to its end, and writes it scrambled
// to dst. The report holds what was done, also when there is an error.
//
// When ctx ends, so does the call, with an error that matches ctx.Err(). A Read or
// Write that blocks is interrupted by its deadline, or by closing an [io.Pipe]. On
// any other reader or writer, that one call is left to return by itself.
func (h *Headend) Scramble(ctx context.Context, dst io.Writer, src io.Reader, options *StreamOptions) (Report, error) {
	options = cmp.Or(options, &StreamOptions{})
	config := scramble.Config{
		Services:  options.Services,
		Subtitles: options.Subtitles, Teletext: options.Teletext, Data: options.Data,
		Algorithm:    options.Algorithm,
		CryptoPeriod: options.CryptoPeriod,
		Log:          cmp.Or(options.Logger, h.logger),
	}
	var totals Report
	err := h.calls.Run(ctx, func(ctx context.Context) error {
		if h.keys != nil { // the commands may bring all CA systems themselves
			release, err := h.keys(ctx, &config)
			if err != nil {
				return err
			}
			defer release()
		}
		facade.Show(ctx, &config)
		scrambler, err := scramble.New(config)
		if err != nil {
			return fault.Invalid(err)
		}
		facade.Show(ctx, scrambler)
		err = scrambler.Run(ctx, src, dst)
		totals = newReport(scrambler.Report())
		return err
	})
	return totals, err
}
