// Package transport opens the input and output of a command: a file, a pipe,
// or a udp://, rtp:// or srt:// URL.
package transport

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"log/slog"
	"sync/atomic"
)

// ErrReaderGone is returned by Output.Write once the reader of a pipe has closed it.
var ErrReaderGone = errors.New("the output's reader has closed the pipe")

// Options are the settings that a location does not hold.
type Options struct {
	Log     *slog.Logger // may be nil
	Bitrate int          // bit/s at which a stream without PCRs is sent to the network
}

// Counters say what has passed through an input or output.
type Counters struct {
	Bytes       atomic.Uint64 // read, or really sent
	Lost        atomic.Uint64 // datagrams known to be missing, or that could not be sent
	Connections atomic.Uint64 // SRT connections made
}

// link is what every kind of input and output is given to work with.
type link struct {
	*Counters
	ctx context.Context
	log *slog.Logger
}

func newLink(ctx context.Context, opts Options, counters *Counters, role, name string) link {
	log := opts.Log
	if log == nil {
		log = slog.New(slog.DiscardHandler)
	}
	return link{counters, ctx, log.With(role, name)}
}

// An Input is a stream being read. Read returns as soon as anything is there,
// with as much as is there.
type Input struct {
	Counters
	name   string
	ctx    context.Context
	source io.ReadCloser
	file   fs.FileInfo // nil for the network
	// drained is set while a pipe's writer is not ahead of us, and so may be live.
	drained atomic.Bool
}

// OpenInput opens a path, "-" for standard input, or a URL. When ctx ends, Read
// returns io.EOF, even if it was waiting.
func OpenInput(ctx context.Context, location string, opts Options) (*Input, error) {
	in := &Input{ctx: ctx}
	if !isURL(location) {
		if err := in.openFile(location); err != nil {
			return nil, err
		}
		return in, nil
	}
	u, err := parseURL(location, receiving)
	if err != nil {
		return nil, err
	}
	in.name = u.String()
	l := newLink(ctx, opts, &in.Counters, "input", in.name)
	u.logNotes(l.log)
	if u.scheme == schemeSRT {
		in.source, err = openSRTReader(l, u)
	} else {
		in.source, err = openUDPReader(l, u)
	}
	if err != nil {
		return nil, err
	}
	return in, nil
}

func (in *Input) Read(p []byte) (int, error) {
	if in.ctx.Err() != nil {
		return 0, io.EOF
	}
	n, err := in.source.Read(p)
	in.Bytes.Add(uint64(n))
	if err != nil && in.ctx.Err() != nil {
		err = io.EOF
	}
	return n, err
}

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

// An Output is a stream being written. A network output takes whole packets.
type Output struct {
	Counters
	name string
	sink io.WriteCloser
	file fs.FileInfo // nil for the network, and for a file that is not there yet
}

// OpenOutput prepares a path, "-" for standard output, or a URL for the stream
// that comes from in. A file is not touched before the first Write. When ctx
// ends, Write stops waiting for a peer or for a packet's time, and discards.
func OpenOutput(ctx context.Context, location string, in *Input, opts Options) (*Output, error) {
	out := &Output{}
	if !isURL(location) {
		if err := out.prepareFile(location, in); err != nil {
			return nil, err
		}
		return out, nil
	}
	u, err := parseURL(location, sending)
	if err != nil {
		return nil, err
	}
	out.name = u.String()
	l := newLink(ctx, opts, &out.Counters, "output", out.name)
	u.logNotes(l.log)
	var to sender
	if u.scheme == schemeSRT {
		to, err = openSRTSender(l, u, !in.Network())
	} else {
		to, err = openUDPSender(l, u, in)
	}
	if err != nil {
		return nil, err
	}
	packer := &packer{sender: to, size: u.datagramSize}
	out.sink = packer
	if u.pace && !in.Network() {
		out.sink = newPacer(l, packer, in, opts.Bitrate)
	}
	return out, nil
}

func (out *Output) Write(p []byte) (int, error) { return out.sink.Write(p) }

// Paced reports whether Write takes as long as the stream does.
func (out *Output) Paced() bool {
	_, paced := out.sink.(*pacer)
	return paced
}

// Close sends what is still held, and releases the output.
func (out *Output) Close() error { return out.sink.Close() }

// String names the output without any secret.
func (out *Output) String() string { return out.name }

// batchSize is how many datagrams one system call takes.
const batchSize = 64

// A sender puts up to batchSize datagrams on the network.
type sender interface {
	send(datagrams [][]byte) error
	Close() error
}

func totalSize(datagrams [][]byte) (bytes uint64) {
	for _, datagram := range datagrams {
		bytes += uint64(len(datagram))
	}
	return bytes
}

// A packer cuts whole packets into datagrams. It never waits to fill one.
type packer struct {
	sender
	size  int
	batch [batchSize][]byte
}

func (p *packer) Write(packets []byte) (int, error) {
	for rest := packets; len(rest) > 0; {
		batch := p.batch[:0]
		for len(rest) > 0 && len(batch) < batchSize {
			n := min(len(rest), p.size)
			batch, rest = append(batch, rest[:n]), rest[n:]
		}
		if err := p.send(batch); err != nil {
			return 0, err
		}
	}
	return len(packets), nil
}
