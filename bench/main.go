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
	"strings"
	"time"

	"github.com/spf13/pflag"
)

type options struct {
	parts                       []string
	runs                        int
	length, liveLength          time.Duration
	library, stream, chart, bin string
	fileMB                      int64
	pipeMB                      []int64
}

// needs says how much must be made ready for a part. Each includes those before it.
type needs int

const (
	needsNothing needs = iota
	needsCommands
	needsFile
)

// A part is a set of rows.
type part struct {
	name  string
	needs needs
	run   func(*session, context.Context) error
}

var parts = []part{
	{"live", needsCommands, (*session).live},
	{"aes", needsFile, (*session).aesCommands},
	{"aes-kernels", needsNothing, (*session).aesKernels},
	{"csa", needsFile, (*session).csaCommands},
	{"csa-kernels", needsNothing, (*session).csaKernels},
	{"wall", needsFile, (*session).wallTimes},
	{"pipe", needsCommands, (*session).pipes},
	{"services", needsCommands, (*session).manyServices},
	{"soak", needsCommands, (*session).soak},
}

// usualParts is how many of the first parts run unless the user chooses.
const usualParts = 5

func partNames() (names []string) {
	for _, p := range parts {
		names = append(names, p.name)
	}
	return names
}

// session is one run of the benchmark.
type session struct {
	options
	dir         string   // temporary
	environment []string // what the commands get besides ours
	table       table
	liveTable   strings.Builder
}

func main() {
	var o options
	pflag.StringSliceVar(&o.parts, "parts", partNames()[:usualParts], "what to measure, of "+strings.Join(partNames(), ", "))
	pflag.IntVar(&o.runs, "runs", 5, "runs of each measurement")
	pflag.DurationVar(&o.length, "time", 200*time.Millisecond, "length of one run of a kernel or a peer")
	pflag.DurationVar(&o.liveLength, "live-time", 5*time.Second, "how long each program gets the live stream")
	pflag.StringVar(&o.bin, "bin", "", "`folder` of the three commands (default: build them)")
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
		if !slices.Contains(partNames(), part) {
			return fmt.Errorf("no part is called %q; there are %q", part, partNames())
		}
	}
	if o.runs < 1 || min(o.length, o.liveLength) <= 0 || slices.Min(append([]int64{o.fileMB}, o.pipeMB...)) < 1 {
		return errors.New("--runs, the times and the sizes must be above zero")
	}
	if o.chart != "" && !o.wants("csa-kernels") && !o.wants("csa") {
		return errors.New("--chart needs the part csa or csa-kernels")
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

	if err := s.measure(ctx); err != nil {
		return err
	}
	if err := s.print(); err != nil || o.chart == "" {
		return err
	}
	return os.WriteFile(o.chart, []byte(chart(s.table, machine())), 0o644)
}

func (s *session) measure(ctx context.Context) error {
	chosen := slices.DeleteFunc(slices.Clone(parts), func(p part) bool { return !s.wants(p.name) })
	most := needsNothing
	for _, p := range chosen {
		most = max(most, p.needs)
	}
	if most >= needsCommands {
		if err := s.prepareCommands(ctx); err != nil {
			return err
		}
	}
	if most >= needsFile {
		if err := s.prepareFile(); err != nil {
			return err
		}
	}
	for _, p := range chosen {
		if err := p.run(s, ctx); err != nil {
			return fmt.Errorf("%s: %w", p.name, err)
		}
	}
	return nil
}

func (s *session) print() error {
	fmt.Println(machine())
	if s.liveTable.Len() > 0 {
		fmt.Print("\n", s.liveTable.String())
	}
	if len(s.table) == 0 {
		return nil
	}
	fmt.Printf("\nOf %d runs, the one with the median ratio. Spread is the range of the ratios over that. Gbit/s counts scrambled payload only.\n\n", s.runs)
	return s.table.write(os.Stdout)
}
