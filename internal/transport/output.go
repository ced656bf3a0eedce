package transport

import (
	"context"
	"errors"
	"io"
	"io/fs"

	"golang.org/x/sync/errgroup"

	"github.com/keyladder/keyladder/internal/transport/rtp"
	"github.com/keyladder/keyladder/internal/transport/socket"
)

// ErrReaderGone is returned by Output.Write once the reader of a pipe has closed it.
var ErrReaderGone = errors.New("the output's reader has closed the pipe")

// An Output is a stream being written. A network output takes whole packets.
type Output struct {
	Counters
	name string
	sink io.WriteCloser
	file fs.FileInfo // nil for the network, and for a file that is not there yet
}

// OpenOutput prepares a path, "-" for standard output, or a URL for the stream
// that comes from in. A file is not touched before the first Write. When ctx
// ends, Write stops waiting for a peer, and hurries what is paced.
func OpenOutput(ctx context.Context, location string, in *Input, opts Options) (*Output, error) {
	return OpenOutputs(ctx, []string{location}, in, opts)
}

// OpenOutputs is OpenOutput of the last location, or of two URLs that get the same datagrams.
func OpenOutputs(ctx context.Context, locations []string, in *Input, opts Options) (*Output, error) {
	urls, path, err := parseLocations(locations, sending, opts.logger())
	if err != nil {
		return nil, err
	}
	out := &Output{name: nameOf(urls)}
	if urls == nil {
		err = out.prepareFile(path, in)
	} else {
		err = out.connect(ctx, urls, in, opts)
	}
	if err != nil {
		return nil, err
	}
	return out, nil
}

func (out *Output) connect(ctx context.Context, urls []*streamURL, in *Input, opts Options) error {
	to := &mirror{Counters: &out.Counters}
	packer, paced := &packer{sender: to, size: fullDatagram}, !in.Network()
	for _, u := range urls {
		if err := to.add(newPath(ctx, opts, &out.Counters, u, urls), u, in); err != nil {
			to.Close()
			return err
		}
		packer.size, paced = min(packer.size, u.datagramSize), paced && u.pace
	}
	out.sink = packer
	if paced {
		out.sink = newPacer(newLink(ctx, opts, &out.Counters, string(sending), out.name), packer, in, opts.Bitrate)
	}
	return nil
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

// A sender puts up to socket.BatchSize datagrams on the network.
type sender interface {
	send(datagrams [][]byte) error
	Close() error
}

// A packer cuts whole packets into datagrams. It never waits to fill one.
type packer struct {
	sender
	size  int
	batch [socket.BatchSize][]byte
}

func (p *packer) Write(packets []byte) (int, error) {
	for rest := packets; len(rest) > 0; {
		batch := p.batch[:0]
		for len(rest) > 0 && len(batch) < len(p.batch) {
			n := min(len(rest), p.size)
			batch, rest = append(batch, rest[:n]), rest[n:]
		}
		if err := p.send(batch); err != nil {
			return 0, err
		}
	}
	return len(packets), nil
}

// An outlet is the output of one URL.
type outlet interface {
	// send returns how many datagrams went. The rest are lost, and an error ends the run.
	send(datagrams [][]byte) (sent int, err error)
	Close() error
}

// A mirror sends the same datagrams by each path, RTP header and all, as SMPTE ST 2022-7 asks.
type mirror struct {
	*Counters
	branches []branch
	wrapper  *rtp.Wrapper // nil unless a path is RTP
}

type branch struct {
	outlet
	path  *Path
	isRTP bool
}

func (m *mirror) add(l link, u *streamURL, in *Input) (err error) {
	b := branch{path: l.path, isRTP: u.scheme == schemeRTP}
	if u.scheme == schemeSRT {
		b.outlet, err = openSRTSender(l, u, !in.Network() && !l.redundant)
	} else {
		b.outlet, err = openUDPSender(l, u, in)
	}
	if err != nil {
		return err
	}
	m.branches = append(m.branches, b)
	if b.isRTP && m.wrapper == nil {
		m.wrapper = rtp.NewWrapper()
	}
	if u.fec {
		m.wrapper.Source = 0 // strict receivers want the SSRC that the parities have
	}
	return nil
}

func (m *mirror) send(payloads [][]byte) error {
	var wrapped [][]byte
	if m.wrapper != nil {
		wrapped = m.wrapper.Wrap(payloads)
	}
	most := 0
	for _, b := range m.branches {
		datagrams := payloads
		if b.isRTP {
			datagrams = wrapped
		}
		sent, err := b.send(datagrams)
		if err != nil {
			return err
		}
		b.path.Bytes.Add(totalSize(payloads[:sent]))
		b.path.Lost.Add(uint64(len(payloads) - sent))
		most = max(most, sent)
	}
	m.Bytes.Add(totalSize(payloads[:most]))
	m.Lost.Add(uint64(len(payloads) - most))
	return nil
}

// Close closes the paths side by side, since each may linger.
func (m *mirror) Close() error {
	var closing errgroup.Group
	for _, b := range m.branches {
		closing.Go(b.Close)
	}
	return closing.Wait()
}

func totalSize(datagrams [][]byte) (bytes uint64) {
	for _, datagram := range datagrams {
		bytes += uint64(len(datagram))
	}
	return bytes
}
