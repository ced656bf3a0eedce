package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"

	"github.com/keyladder/keyladder/internal/transport"
	"github.com/keyladder/keyladder/ts"
)

// Ports below those that the kernel hands out, far enough apart for FEC.
const (
	in1, in2   = "127.0.0.1:24100", "127.0.0.1:24110"
	out1, out2 = "127.0.0.1:24120", "127.0.0.1:24130"
	matrix     = "?fec=prompeg=l=10:d=10"
)

// A wiring is the benchmark's side of a program's input and output.
type wiring struct {
	ctx     context.Context
	setting setting
	program *exec.Cmd
	input   []byte

	source  io.Writer // nil if the program reads a file
	sink    io.Reader
	network bool // the program says when its input is open
	closers []io.Closer
}

var routes = map[string]func(*wiring) error{
	"udp": func(w *wiring) error {
		w.give("-i", "udp://"+in1, "-o", "udp://"+out1)
		return w.connect([]string{"udp://" + in1 + "?offload=0"}, "udp://"+out1)
	},
	"rtp": func(w *wiring) error {
		w.give("-i", "rtp://"+in1, "-o", "rtp://"+out1)
		return w.connect([]string{"rtp://" + in1 + "?offload=0"}, "rtp://"+out1)
	},
	"fec": func(w *wiring) error {
		w.give("-i", "rtp://"+in1+"?fec=1", "-o", "rtp://"+out1+matrix)
		return w.connect([]string{"rtp://" + in1 + matrix + "&offload=0"}, "rtp://"+out1, "udp://127.0.0.1:24122", "udp://127.0.0.1:24124")
	},
	"two-paths": func(w *wiring) error {
		w.give("-i", "rtp://"+in1, "-i", "rtp://"+in2, "-o", "rtp://"+out1, "-o", "rtp://"+out2)
		return w.connect([]string{"rtp://" + in1 + "?offload=0", "rtp://" + in2 + "?offload=0"}, "rtp://"+out1, "rtp://"+out2)
	},
	"srt": func(w *wiring) error {
		w.give("-i", "srt://"+in1, "-o", "srt://"+out1)
		return w.connect([]string{"srt://" + in1 + "?mode=listener"}, "srt://"+out1+"?mode=listener")
	},
	"pipe": func(w *wiring) (err error) {
		w.give("-i", "-", "-o", "-")
		if w.source, err = w.program.StdinPipe(); err == nil {
			w.sink, err = w.program.StdoutPipe()
		}
		return err
	},
	"file": func(w *wiring) error {
		path := filepath.Join(w.setting.dir, "input.ts")
		w.give("-i", path, "-o", "udp://"+out1)
		if err := os.WriteFile(path, w.input, 0o600); err != nil {
			return err
		}
		return w.connect(nil, "udp://"+out1)
	},
}

func (w *wiring) give(args ...string) { w.program.Args = append(w.program.Args, args...) }

// connect sends to sources, times what comes to sink, and throws away what comes to the others.
func (w *wiring) connect(sources []string, sink string, others ...string) error {
	in, err := transport.OpenInput(w.ctx, sink, transport.Options{})
	if err != nil {
		return err
	}
	w.sink, w.closers = in, append(w.closers, in)
	for _, url := range others {
		other, err := transport.OpenInput(w.ctx, url, transport.Options{MaxDelay: transport.LongestMaxDelay})
		if err != nil {
			return err
		}
		w.closers = append(w.closers, other)
		go func() { _, _ = io.Copy(io.Discard, other) }()
	}
	if len(sources) == 0 {
		return nil
	}
	if size := w.setting.kind.datagram; size < 7 {
		sources[0] += fmt.Sprintf("&pkt_size=%d", size*ts.PacketSize+12)
	}
	out, err := transport.OpenOutputs(w.ctx, sources, in, transport.Options{})
	if err == nil {
		w.source, w.network, w.closers = out, true, append(w.closers, out)
	}
	return err
}

func (w *wiring) close() {
	for _, closer := range w.closers {
		closer.Close()
	}
}
