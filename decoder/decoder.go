// Package decoder descrambles whole transport streams, as the descrambler command
// does: it hands ECMs and EMMs to the cards of a decoder folder, and payloads to
// its chip, which alone knows the control words.
//
// It links no database, network transport, flag or metrics library.
package decoder

import (
	"cmp"
	"log/slog"

	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/ca/client"
	"github.com/keyladder/keyladder/internal/stream/descramble"
	"github.com/keyladder/keyladder/internal/stream/facade"
	"github.com/keyladder/keyladder/internal/stream/report"
)

// Errors of [Decoder.Descramble]. Test for them with [errors.Is].
var (
	// ErrIncomplete means that the whole input was read, but something that was
	// asked for is still scrambled in the output, or was dropped.
	ErrIncomplete = report.ErrIncomplete
	// ErrNotEntitled comes with ErrIncomplete when a card has no key for any
	// package that holds the service.
	ErrNotEntitled = emm.ErrNotEntitled
	// ErrNoCard comes with ErrIncomplete when no card is of the stream's head-end.
	ErrNoCard = emm.ErrNoCard
	// ErrClosed means that [Decoder.Close] was called.
	ErrClosed = facade.ErrClosed
)

// Options are the choices of [Open]. Nil and the zero value give the defaults.
type Options struct {
	// ChipSocket is where the chip runs as a process of its own. By default it runs
	// in this one, from the folder's chip.key.
	ChipSocket string
	// Logger gets the warnings of all streams. By default they are discarded.
	Logger *slog.Logger
}

// A Decoder descrambles any number of streams, also at the same time.
type Decoder struct {
	// keys gives one stream its keys. A function, since fmt prints no secret out of one.
	keys   func(*descramble.Config) (release func(), err error)
	logger *slog.Logger
	calls  facade.Calls
}

// Open opens the decoder in a folder. A stream uses the cards that are there while
// it runs, and saves beside them what they learn.
func Open(dir string, options *Options) (*Decoder, error) {
	options = cmp.Or(options, &Options{})
	socket := options.ChipSocket
	trial, err := client.Open(dir, client.Options{ChipSocket: socket, ReadOnly: true})
	if err != nil {
		return nil, err
	}
	if err := trial.Close(); err != nil {
		return nil, err
	}
	// Each stream gets a client of its own, and so all the slots of a chip.
	keys := func(config *descramble.Config) (func(), error) {
		own, err := client.Open(dir, client.Options{ChipSocket: socket, Log: config.Log})
		if err != nil {
			return nil, err
		}
		config.Client = own
		return func() { own.Close() }, nil
	}
	return &Decoder{keys: keys, logger: options.Logger}, nil
}

// Fixed returns a Decoder that descrambles with one control word: 8 bytes for
// [klad.CSA] and [klad.CSA48], and 16 for [klad.CISSA] and [klad.IDSA].
func Fixed(controlWord []byte) *Decoder {
	controlWord = append([]byte{}, controlWord...)
	return &Decoder{keys: func(config *descramble.Config) (func(), error) {
		config.FixedCW = controlWord
		return func() {}, nil
	}}
}

// Close ends the streams that are still running, and waits for them.
func (d *Decoder) Close() error {
	d.calls.Close()
	return nil
}
