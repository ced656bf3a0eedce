// Package headend scrambles whole transport streams, as the scrambler command
// does: it changes the control word every crypto-period, and adds the ECMs and
// EMMs that entitled decoders need.
//
// The head-end itself, with its cards and packages, is made and changed with
// casctl. A running stream follows those changes.
package headend

import (
	"cmp"
	"context"
	"crypto/aes"
	"log/slog"

	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/internal/ca/feed"
	"github.com/keyladder/keyladder/internal/stream/facade"
	"github.com/keyladder/keyladder/internal/stream/report"
	"github.com/keyladder/keyladder/internal/stream/scramble"
	"github.com/keyladder/keyladder/klad"
)

// Errors of [Headend.Scramble]. Test for them with [errors.Is].
var (
	// ErrIncomplete means that the whole input was read, but something that was
	// asked for could not be scrambled. None of it was written in the clear.
	ErrIncomplete = report.ErrIncomplete
	// ErrClosed means that [Headend.Close] was called.
	ErrClosed = facade.ErrClosed
)

// Options are the choices of [Open]. Nil and the zero value give the defaults.
type Options struct {
	// KeyFile holds the key that seals the head-end's secrets. By default it is
	// where casctl put it.
	KeyFile string
	// Logger gets the warnings of all streams. By default they are discarded.
	Logger *slog.Logger
}

// A Headend scrambles any number of streams, also at the same time.
type Headend struct {
	// keys gives one stream its keys. A function, since fmt prints no secret out of one.
	keys   func(context.Context, *scramble.Config) (release func(), err error)
	logger *slog.Logger
	calls  facade.Calls
}

// Open opens the head-end in a folder or at a postgres:// URL. The context bounds
// only the opening.
func Open(ctx context.Context, location string, options *Options) (*Headend, error) {
	options = cmp.Or(options, &Options{})
	keyFile := options.KeyFile
	trial, err := feed.Open(ctx, location, feed.Options{KeyFile: keyFile})
	if err != nil {
		return nil, err
	}
	if err := trial.Close(); err != nil {
		return nil, err
	}
	keys := func(ctx context.Context, config *scramble.Config) (func(), error) {
		return addFeed(ctx, config, location, keyFile)
	}
	return &Headend{keys: keys, logger: options.Logger}, nil
}

// addFeed gives each stream a feed of its own, since each has its own carousel and its own time.
func addFeed(ctx context.Context, config *scramble.Config, location, keyFile string) (release func(), err error) {
	options := feed.Options{KeyFile: keyFile, Log: config.Log}
	facade.Show(ctx, &options)
	own, err := feed.Open(ctx, location, options)
	if err != nil {
		return nil, err
	}
	facade.Show(ctx, own)
	sources := []ca.EMMSource{own}
	config.Systems = []ca.System{own}
	config.EMMSources = func() []ca.EMMSource { return sources }
	return func() { own.Close() }, nil
}

// Fixed returns a Headend that scrambles with one control word, and sends no ECM
// or EMM. The word has 8 bytes for [klad.CSA] and [klad.CSA48], and 16 for
// [klad.CISSA] and [klad.IDSA]. [StreamOptions.Algorithm] chooses between the two
// of a length; by default it is the first.
func Fixed(controlWord []byte) *Headend {
	controlWord = append([]byte{}, controlWord...)
	return &Headend{keys: func(_ context.Context, config *scramble.Config) (func(), error) {
		config.FixedCW = controlWord
		if len(controlWord) == aes.BlockSize {
			config.Algorithm = cmp.Or(config.Algorithm, klad.CISSA)
		}
		return func() {}, nil
	}}
}

// Close ends the streams that are still running, and waits for them.
func (h *Headend) Close() error {
	h.calls.Close()
	return nil
}
