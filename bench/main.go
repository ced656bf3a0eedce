// Bench times Keyladder's kernels and commands beside their peers, in one run,
// and prints one table. Run it from the top of the project: go run ./bench
package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"os/signal"
	"slices"
	"time"

	"github.com/spf13/pflag"

	"github.com/keyladder/keyladder/internal/testkit/libdvbcsa"
)

type options struct {
	parts                  []string
	runs                   int
	length                 time.Duration
	library, stream, chart string
	fileMB                 int64
	pipeMB                 []int64
}

var allParts = []string{"kernels", "commands", "aes", "pipe", "services", "soak"}

// session is one run of the benchmark.
type session struct {
	options
	dir   string // temporary
	peer  libdvbcsa.Driver
	table table
}

func main() {
	var o options
	pflag.StringSliceVar(&o.parts, "parts", allParts, "what to measure")
	pflag.IntVar(&o.runs, "runs", 5, "runs of each measurement")
	pflag.DurationVar(&o.length, "time", 200*time.Millisecond, "length of one run of a kernel or a peer")
	pflag.StringVar(&o.library, "libdvbcsa", "", "`path` of another build of libdvbcsa (.so or .a)")
	pflag.StringVar(&o.stream, "stream", "", "clear `file` of 188-byte packets to repeat as the commands' input (default: a made-up service of 8 Mbit/s)")
	pflag.Int64Var(&o.fileMB, "file-mb", 800, "size of the commands' file; $TMPDIR needs room for three")
	pflag.Int64SliceVar(&o.pipeMB, "pipe-mb", []int64{80, 800, 8000}, "sizes to send through a pipe")
	pflag.StringVar(&o.chart, "chart", "", "draw the ratios to libdvbcsa in this SVG `file`")
	pflag.Parse()
	log.SetFlags(0)
	log.SetPrefix("bench: ")
	if err := run(o); err != nil {
		log.Fatal(err)
	}
}

func (o options) wants(part string) bool { return slices.Contains(o.parts, part) }

func (o options) check() error {
	for _, part := range o.parts {
		if !slices.Contains(allParts, part) {
			return fmt.Errorf("no part is called %q; there are %q", part, allParts)
		}
	}
	if o.runs < 1 || o.length <= 0 || slices.Min(append([]int64{o.fileMB}, o.pipeMB...)) < 1 {
		return errors.New("--runs, --time and the sizes must be above zero")
	}
	if o.chart != "" && !o.wants("kernels") && !o.wants("commands") {
		return errors.New("--chart needs the part kernels or commands")
	}
	return nil
}

func run(o options) (err error) {
	if err := o.check(); err != nil {
		return err
	}
	// An interrupt must not leave gigabytes behind.
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	s := &session{options: o}
	if s.dir, err = os.MkdirTemp("", "keyladder-bench"); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(s.dir)) }()

	if o.wants("kernels") || o.wants("commands") {
		if s.peer, err = libdvbcsa.Build(s.dir, o.library); err != nil {
			return err
		}
	}
	if o.wants("kernels") {
		if err := s.kernels(ctx); err != nil {
			return err
		}
	}
	if slices.ContainsFunc(o.parts, func(part string) bool { return part != "kernels" }) {
		if err := s.commands(ctx); err != nil {
			return err
		}
	}
	fmt.Printf("%s\nMedians of %d runs. Gbit/s counts scrambled payload only. Spread is the range of the ratio over its median.\n\n", machine(), o.runs)
	if err := s.table.write(os.Stdout); err != nil || o.chart == "" {
		return err
	}
	return os.WriteFile(o.chart, []byte(chart(s.table, machine())), 0o644)
}
