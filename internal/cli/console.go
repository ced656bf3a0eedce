package cli

import (
	"errors"
	"io"
	"log/slog"
	"os"
	"strings"
	"sync"

	"github.com/keyladder/keyladder/internal/message/human"
	"github.com/spf13/pflag"
	"golang.org/x/term"
)

// A Console is a command's standard error. It is safe for many goroutines once
// its flags are parsed.
type Console struct {
	program string
	out     io.Writer
	columns func() int // nil unless out is a terminal
	quiet   bool
	format  logFormat
	limiter limiter

	mu     sync.Mutex
	status string // the line that is kept below the messages
	drawn  int    // how many columns of it are on the screen
}

// NewConsole returns the console of the named program, which writes to stderr.
func NewConsole(program string, stderr io.Writer) *Console {
	c := &Console{program: program, out: stderr, format: formatText}
	if file, ok := stderr.(*os.File); ok && human.IsTerminal(file) && os.Getenv("TERM") != "dumb" {
		c.columns = func() int {
			if columns, _, err := term.GetSize(int(file.Fd())); err == nil && columns > 0 {
				return columns
			}
			return 80
		}
	}
	return c
}

// AddFlags defines --quiet and --log-format.
func (c *Console) AddFlags(flags *pflag.FlagSet) {
	flags.BoolVarP(&c.quiet, "quiet", "q", false, "print only warnings and errors")
	flags.Var(&c.format, "log-format", "write messages in this `FORMAT`: text or json")
}

// JSON reports whether messages are written for a program to read.
func (c *Console) JSON() bool { return c.format == formatJSON }

// Logger returns a logger that limits repeats. Give it constant messages, with
// what varies in attributes.
func (c *Console) Logger() *slog.Logger {
	return slog.New(limitedHandler{c.handler(), &c.limiter, ""})
}

// Reporter returns a logger without a limit, for results such as a summary.
func (c *Console) Reporter() *slog.Logger { return slog.New(c.handler()) }

// Exit ends the console's work, prints err unless it is nil, and returns the
// exit status.
func (c *Console) Exit(err error) int {
	c.Flush()
	status := Status(err)
	switch {
	case err == nil:
	case c.JSON():
		c.Reporter().Error(oneLine(err), "exit_status", status)
	default:
		c.writeLine(c.program + ": " + human.Safe(human.Redact(oneLine(err))) + "\n")
	}
	return status
}

// Flush takes the status line away and reports the repeats not yet reported.
func (c *Console) Flush() {
	c.SetStatus("")
	c.limiter.flush()
}

// oneLine joins the lines of errors.Join and of database drivers.
func oneLine(err error) string {
	lines := strings.Split(strings.TrimSpace(Explain(err)), "\n")
	for i := range lines {
		lines[i] = strings.TrimSpace(lines[i])
	}
	return strings.Join(lines, "; ")
}

// writeLine puts a whole line above the status line.
func (c *Console) writeLine(line string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	_, _ = io.WriteString(c.out, c.erase()+line+c.draw()) // there is nowhere left to complain
}

type logFormat string

const (
	formatText logFormat = "text"
	formatJSON logFormat = "json"
)

func (f *logFormat) Set(text string) error {
	format := logFormat(strings.ToLower(text))
	if format != formatText && format != formatJSON {
		return errors.New("give text or json")
	}
	*f = format
	return nil
}

func (f *logFormat) String() string { return string(*f) }
func (*logFormat) Type() string     { return "FORMAT" }
