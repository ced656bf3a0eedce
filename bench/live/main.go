// Live measures what scrambler and descrambler do to a live stream: the CPU that
// they take, the delay and jitter that they add, and whether they lose anything. A
// relay that only copies is measured beside them. It needs Linux. Run it from the
// top of the project: go run ./bench/live
package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"time"

	"github.com/spf13/pflag"

	"github.com/keyladder/keyladder/internal/message/human"
)

// maxStreamSize bounds the memory that a fast stream takes.
const maxStreamSize = 500_000_000

type options struct {
	length          time.Duration
	streams, routes []string
	flags           []string
	even            bool
	bin             string
}

func main() {
	log.SetFlags(0)
	var o options
	pflag.DurationVar(&o.length, "time", 10*time.Second, "how long each program gets each stream")
	pflag.StringSliceVar(&o.streams, "stream", []string{"radio", "multiplex", "flood"}, "the streams to measure")
	pflag.StringSliceVar(&o.routes, "route", []string{"udp"}, "how they travel: udp, rtp, fec, two-paths, pipe, srt or file")
	pflag.StringSliceVar(&o.flags, "flags", nil, "more flags for both commands, such as --max-delay=0")
	pflag.BoolVar(&o.even, "even", false, "send each datagram at its own time, as hardware does, not in a burst each millisecond")
	pflag.StringVar(&o.bin, "bin", "", "the folder of the three commands (default: build them)")
	asRelay := pflag.Bool("relay", false, "be the relay, from -i to -o")
	in, out := pflag.StringArrayP("input", "i", nil, "the relay's input"), pflag.StringArrayP("output", "o", nil, "the relay's output")
	pflag.Parse()
	if *asRelay {
		log.Fatal(relay((*in)[0], (*out)[0]))
	}
	if err := run(o); err != nil {
		log.Fatal(err)
	}
}

func (o options) check() error {
	for _, name := range o.streams {
		if !slices.ContainsFunc(streams, func(kind streamKind) bool { return kind.name == name }) {
			return fmt.Errorf("no stream is called %q", name)
		}
	}
	for _, name := range o.routes {
		if routes[name] == nil {
			return fmt.Errorf("no route is called %q", name)
		}
	}
	return nil
}

func run(o options) error {
	dir, err := os.MkdirTemp("", "keyladder-live")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	self, err := os.Executable()
	if err = errors.Join(err, o.check()); err != nil {
		return err
	}
	if o.bin == "" {
		o.bin = dir
		if err := execute(nil, nil, "go", "build", "-o", dir, "./cmd/..."); err != nil {
			return err
		}
	}
	keys := filepath.Join(dir, "keys")
	if err := execute(nil, nil, filepath.Join(o.bin, "casctl"), "demo", keys); err != nil {
		return err
	}
	scrambler := append([]string{filepath.Join(o.bin, "scrambler"), "--headend", filepath.Join(keys, "headend")}, o.flags...)
	descrambler := append([]string{filepath.Join(o.bin, "descrambler"), "--decoder", filepath.Join(keys, "decoder")}, o.flags...)

	fmt.Println("| stream | route | program | lost | CPU, of one core | times the relay's | median, ms | 99th percentile, ms | over the relay's | jitter, ms |")
	fmt.Println("| --- | --- | --- | ---: | ---: | ---: | ---: | ---: | ---: | ---: |")
	for _, kind := range streams {
		if !slices.Contains(o.streams, kind.name) {
			continue
		}
		length := min(warmUp+o.length, maxStreamSize*8*time.Second/time.Duration(kind.bitrate))
		clear := kind.build(length)
		scrambled := bytes.NewBuffer(make([]byte, 0, len(clear)+len(clear)/8))
		if err := execute(bytes.NewReader(clear), scrambled, scrambler...); err != nil {
			return err
		}
		for _, route := range o.routes {
			s := setting{kind, route, length, o.even, dir}
			if err := s.compare(
				trial{"relay", []string{self, "--relay"}, clear, clear},
				trial{"scrambler", scrambler, clear, nil},
				trial{"descrambler", descrambler, scrambled.Bytes(), clear},
			); err != nil {
				return err
			}
		}
	}
	return nil
}

// compare prints a row for each trial, beside the first.
func (s setting) compare(relay trial, commands ...trial) error {
	var baseline result
	for i, t := range append([]trial{relay}, commands...) {
		if i == 0 && s.route == "file" {
			continue // a relay cannot pace
		}
		r, err := t.measure(s)
		if err != nil {
			return fmt.Errorf("%s with %s by %s: %w", t.name, s.kind.name, s.route, err)
		}
		if i == 0 {
			baseline = r
		}
		fmt.Printf("| %s | %s | %s | %d | %s |\n", human.Bitrate(float64(s.kind.bitrate)), s.route, t.name, r.lost, r.columns(baseline))
	}
	return nil
}

func execute(stdin io.Reader, stdout io.Writer, args ...string) error {
	var stderr bytes.Buffer
	cmd := exec.Command(args[0], args[1:]...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = stdin, stdout, &stderr
	if err := cmd.Run(); err != nil {
		return fmt.Errorf("%s: %w\n%s", args[0], err, &stderr)
	}
	return nil
}
