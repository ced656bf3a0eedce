// Package filter is what scrambler and descrambler have in common: their flags,
// the opening of input and output, and all that an operator sees of a run.
package filter

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/spf13/pflag"

	"github.com/keyladder/keyladder/internal/cli"
	"github.com/keyladder/keyladder/internal/transport"
	"github.com/keyladder/keyladder/klad"
)

// A Description is what tells one filter from the other.
type Description struct {
	Name     string
	Summary  string
	Usage    string
	Details  string
	Examples string
	Done     string // what has happened to a packet: "scrambled"
	// The help for the flags whose meaning differs.
	CWUsage, AlgorithmUsage string
}

// A Filter is one run of a command. The command adds its own flags to Flags.
type Filter struct {
	Flags    *pflag.FlagSet
	Log      *slog.Logger // set once the flags are parsed, like the fields below
	Services []string
	Threads  int
	Bitrate  cli.BitrateValue

	description   Description
	console       *cli.Console
	input, output locations
	maxDelay      time.Duration
	cw, bissID    secret
	biss          bool
	algorithm     algorithmValue
	metrics       string
	help, version bool
	watched       watched
}

// New returns a filter with the flags that both commands have. They follow, in
// the help, the flags that ownFlags defines.
func New(description Description, ownFlags func(*pflag.FlagSet)) *Filter {
	flags := pflag.NewFlagSet(description.Name, pflag.ContinueOnError)
	flags.SortFlags = false
	flags.SetOutput(io.Discard)
	f := &Filter{Flags: flags, description: description, console: cli.NewConsole(description.Name, os.Stderr)}

	flags.VarP(&f.input, "input", "i", "read from `IN`: a file, a URL, or - for standard input; give two URLs for two paths or a backup")
	flags.VarP(&f.output, "output", "o", "write to `OUT`: a file, a URL, or - for standard output; give two URLs to send to both")
	flags.StringArrayVar(&f.Services, "service", nil, "choose the service with this `ID|NAME`; may be repeated (default: all)")
	ownFlags(flags)
	flags.Var(&f.algorithm, "algorithm", description.AlgorithmUsage)
	f.cw.addFlags(flags, "cw", description.CWUsage)
	flags.BoolVar(&f.biss, "biss", false, "--cw is a BISS session word, as one of 12 digits always is; 32 digits are BISS2")
	f.bissID.addFlags(flags, "biss-id", "BISS mode E: the injected id, in `HEX`, that decrypts --cw")
	flags.Var(&f.Bitrate, "bitrate", "the `RATE` in bit/s of a stream that has no PCR or PTS, such as 2.5M")
	flags.DurationVar(&f.maxDelay, "max-delay", transport.DefaultMaxDelay, "let a busy live input gather for up to this `TIME`, which saves CPU; 0 for never")
	flags.IntVar(&f.Threads, "threads", 0, "work with `N` threads (default: one for each core, up to 8)")
	flags.StringVar(&f.metrics, "metrics", "", "serve /metrics and /healthz on `ADDR`, such as 127.0.0.1:9188")
	f.console.AddFlags(flags)
	flags.BoolVarP(&f.help, "help", "h", false, "print this help")
	flags.BoolVar(&f.version, "version", false, "print the version")
	return f
}

// Main parses the command line, calls run and returns the exit status.
// The context ends at SIGINT or SIGTERM.
func (f *Filter) Main(run func(context.Context, *Filter) error) int {
	tuneCollector()
	signal.Ignore(syscall.SIGPIPE) // so that a closed pipe is an error from Write
	ctx, stop := cli.SignalContext()
	defer stop()

	name := f.description.Name
	err := f.Flags.Parse(os.Args[1:])
	switch {
	case err != nil:
		err = cli.FlagError(name, f.Flags, err)
	case f.help:
		_, err = fmt.Print(f.helpText())
	case f.version:
		_, err = fmt.Println(name, cli.Version())
	case f.Flags.NArg() > 0: // not quoted, since it may be the rest of a key
		err = cli.Usagef("a word on the command line belongs to no flag; name files with -i and -o, and quote a value that has spaces")
	case f.maxDelay < 0 || f.maxDelay > transport.LongestMaxDelay:
		err = cli.Usagef("--max-delay must be from 0 to %v; give a time such as 2ms", transport.LongestMaxDelay)
	default:
		f.Log = f.console.Logger()
		if err = run(ctx, f); ctx.Err() != nil && errors.Is(err, context.Canceled) {
			err = nil
		}
	}
	return f.console.Exit(err)
}

// Needs refuses each of the named flags that was given, since it only has a
// meaning with another.
func (f *Filter) Needs(other string, names ...string) error {
	for _, name := range names {
		if f.Flags.Changed(name) {
			return cli.Usagef("--%s only works with %s; leave it out", name, other)
		}
	}
	return nil
}

type algorithmValue klad.Algorithm

func (v *algorithmValue) Set(name string) error {
	algorithm, err := klad.ParseAlgorithm(name)
	if err != nil {
		return errors.New("give csa, csa48, cissa or idsa")
	}
	*v = algorithmValue(algorithm)
	return nil
}

func (v *algorithmValue) String() string {
	if *v == 0 {
		return ""
	}
	return klad.Algorithm(*v).String()
}

func (*algorithmValue) Type() string { return "NAME" }
