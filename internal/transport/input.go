package transport

import (
	"context"
	"io"
	"io/fs"
	"sync/atomic"

	"github.com/keyladder/keyladder/internal/transport/playout"
)

// An Input is a stream being read. Read gives as much as is there, up to the
// next break or loss.
type Input struct {
	Counters
	name   string
	source source
	file   fs.FileInfo // nil for the network
	// drained is set while a pipe's writer is not ahead of us, and so may be live.
	drained atomic.Bool
}

type source interface {
	io.ReadCloser
	event() playout.Event // what came just before the bytes of the last Read
}

// OpenInput opens a path, "-" for standard input, or a URL. When ctx ends, Read
// gives what is held and then io.EOF, even if it was waiting.
func OpenInput(ctx context.Context, location string, opts Options) (*Input, error) {
	return OpenInputs(ctx, []string{location}, opts)
}

// OpenInputs is OpenInput of the last location, or of two URLs as one stream:
// merged if they are copies of one RTP stream, and else with the second as a backup.
func OpenInputs(ctx context.Context, locations []string, opts Options) (*Input, error) {
	urls, path, err := parseLocations(locations, receiving, opts.logger())
	if err != nil {
		return nil, err
	}
	in := &Input{name: nameOf(urls)}
	if urls == nil {
		err = in.openFile(ctx, path, opts.MaxDelay)
	} else {
		in.source, err = openNetworkReader(ctx, urls, opts, &in.Counters)
	}
	if err != nil {
		return nil, err
	}
	return in, nil
}

func (in *Input) Read(p []byte) (int, error) {
	n, err := in.source.Read(p)
	in.Bytes.Add(uint64(n))
	return n, err
}

// Broke reports whether the bytes of the last Read follow a break: a new SRT peer
// or RTP sender, a long silence, or a switch between inputs.
func (in *Input) Broke() bool { return in.source.event().Broke }

// Missed returns how many datagrams are known to be lost just before the bytes of the last Read.
func (in *Input) Missed() int { return in.source.event().Missed }

// Close releases the input.
func (in *Input) Close() error { return in.source.Close() }

// String names the input without any secret.
func (in *Input) String() string { return in.name }

// Network reports whether the input is a URL.
func (in *Input) Network() bool { return in.file == nil }

// Size returns the length of a regular file, and 0 for any other input.
func (in *Input) Size() int64 {
	if !in.regular() {
		return 0
	}
	return in.file.Size()
}

func (in *Input) regular() bool { return in.file != nil && in.file.Mode().IsRegular() }
