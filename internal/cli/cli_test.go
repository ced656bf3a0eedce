package cli

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"testing/synctest"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/keyladder/keyladder/internal/message/human"
	"github.com/spf13/pflag"
)

func TestExitPrintsOneLineAndGivesTheStatus(t *testing.T) {
	for _, test := range []struct {
		err    error
		status int
		line   string
	}{
		{nil, 0, ""},
		{Hint(errors.New("no card"), "issue one"), 1, "p: no card; issue one\n"},
		{fmt.Errorf("flags: %w", Usagef("bad")), 2, "p: flags: bad\n"},
		{Incomplete(errors.Join(errors.New("a"), errors.New("b\x1b[2J"))), 3, "p: a; b\\x1b[2J\n"},
		{errors.New("open postgres://u:p@ss/w@db/x?password=zz&a=1 failed"), 1, "p: open postgres://u:***@db/x?password=***&a=1 failed\n"},
	} {
		var out bytes.Buffer
		if status := NewConsole("p", &out).Exit(test.err); status != test.status || out.String() != test.line {
			t.Errorf("got %d %q, want %d %q", status, &out, test.status, test.line)
		}
	}
}

func TestFlagErrorsHoldNoSecret(t *testing.T) {
	const key = "0123456989ABCD01"
	for args, want := range map[string]string{
		"-cw=" + key:                         "unknown flag -cw; did you mean --cw?",
		"--cw" + key:                         "unknown flag --cw***; see p --help",
		"---cw=" + key:                       "bad flag syntax: ---cw=***; see p --help",
		"--threads|--cw=" + key:              `--threads cannot be "--cw=***"; give a whole number`,
		"--period|01:23:45:69:89:AB":         `--period cannot be "***"; give a time with its unit, such as 10s or 500ms`,
		"--threads|srt://h?passphrase=a b c": `--threads cannot be "srt://h?passphrase=***"; give a whole number`,
		"--treads=1":                         "unknown flag --treads; did you mean --threads?",
		"--cw":                               "--cw needs a value; see p --help",
	} {
		flags := pflag.NewFlagSet("p", pflag.ContinueOnError)
		flags.SetOutput(io.Discard)
		flags.String("cw", "", "")
		flags.Int("threads", 0, "")
		flags.Duration("period", 0, "")
		err := FlagError("p", flags, flags.Parse(strings.Split(args, "|")))
		if err.Error() != want || Status(err) != StatusUsage {
			t.Errorf("%s: got %q, want %q", args, err, want)
		}
	}
}

func TestBitrateValue(t *testing.T) {
	for text, want := range map[string]BitrateValue{
		"64000": 64000, "64k": 64000, "2.5M": 2500000, "1 Gbit/s": 1e9, "128kbps": 128000,
		"": 0, "64": 0, "-1M": 0, "NaN": 0, "1km": 0, "9G": 0,
	} {
		var got BitrateValue
		if err := got.Set(text); got != want || (err == nil) != (want != 0) {
			t.Errorf("%q: got %d, %v; want %d", text, got, err, want)
		}
	}
}

func TestRepeatingFaultCannotFlood(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var out bytes.Buffer
		console := NewConsole("p", &out)
		log := console.Logger()
		for i := range 36000 { // an hour
			time.Sleep(100*time.Millisecond - time.Nanosecond)
			log.Warn("sync lost", "packet", i)
		}
		log.Warn("another fault")
		log.Warn("another fault")
		console.Exit(nil)

		lines := strings.Split(strings.TrimSpace(out.String()), "\n")
		if len(lines) > burst+62 {
			t.Errorf("%d lines in an hour", len(lines))
		}
		counted := 0
		for _, line := range lines {
			n := 1
			if _, count, ok := strings.Cut(line, "repeats="); ok {
				_, _ = fmt.Sscan(strings.TrimSuffix(count, ")"), &n)
			}
			counted += n
		}
		if counted != 36002 || !strings.Contains(out.String(), "p: warning: another fault\n") {
			t.Errorf("the log accounts for %d of 36002 faults:\n%s", counted, &out)
		}
	})
}

func TestJSONLog(t *testing.T) {
	var out bytes.Buffer
	console := NewConsole("p", &out)
	flags := pflag.NewFlagSet("p", pflag.ContinueOnError)
	console.AddFlags(flags)
	if err := flags.Parse([]string{"--log-format=json", "--quiet"}); err != nil {
		t.Fatal(err)
	}
	console.Logger().Info("not when quiet")
	console.Logger().Warn("gone", "error", errors.New("srt://h:1?passphrase=0123456789"), "after", 1500*time.Millisecond)
	console.Exit(Usagef("bad"))

	type record struct {
		Level, Msg, Program, Error string
		After                      float64
		Status                     int `json:"exit_status"`
	}
	decoder := json.NewDecoder(&out)
	for _, want := range []record{{"WARN", "gone", "p", "srt://h:1?passphrase=***", 1.5, 0}, {"ERROR", "bad", "p", "", 0, 2}} {
		var got record
		if err := decoder.Decode(&got); err != nil || got != want {
			t.Errorf("got %+v, %v; want %+v", got, err, want)
		}
	}
}

func TestStatusLineStaysBelowMessages(t *testing.T) {
	var out bytes.Buffer
	console := NewConsole("p", &out)
	console.SetStatus("not on a pipe")
	console.columns = func() int { return 7 }
	console.SetStatus("a日本語")
	console.Logger().Info("hello")
	console.Exit(nil)
	if want := "a日本\r     \rp: hello\na日本\r     \r"; out.String() != want {
		t.Errorf("got %q, want %q", &out, want)
	}
}

func TestBar(t *testing.T) {
	if got, want := Bar(1, 4, 10*time.Second), "[######------------------]  25%  30s left"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func FuzzSafe(f *testing.F) {
	for _, seed := range []string{"Télé 5", "a\nb\x1b]0;x\a", "\u202egpj", "\xff\xc2\x9b"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, s string) {
		safe := human.Safe(s)
		if !utf8.ValidString(safe) || strings.ContainsFunc(safe, unicode.IsControl) || strings.Contains(safe, "\u202e") || human.Safe(safe) != safe {
			t.Errorf("human.Safe(%q) = %q", s, safe)
		}
	})
}

func TestALinkThatComesBackTwiceSaysSo(t *testing.T) {
	var out strings.Builder
	console := NewConsole("p", &out)
	defer console.Flush()
	for _, message := range []string{"lost", "lost", "back", "lost", "back"} {
		console.Logger().Info(message)
	}
	if want := "p: lost\np: back\np: lost\np: back\n"; out.String() != want {
		t.Errorf("the log is %q", &out)
	}
}
