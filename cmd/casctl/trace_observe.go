package main

import (
	"bufio"
	"encoding/hex"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"unicode"

	"github.com/spf13/cobra"

	"github.com/keyladder/keyladder/internal/cli"
	"github.com/keyladder/keyladder/internal/format/textfile"
	"github.com/keyladder/keyladder/internal/message/human"
	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/internal/operator/trace"
)

func newTraceObserveCommand(console *cli.Console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "observe [HEX...] [--file FILE] --headend H",
		Short: "Take the keys that the pirate has handed out, and narrow the suspects",
		Long: `Take the keys that the pirate has handed out, and narrow the suspects.

With no HEX and no --file, keys are read from standard input as they come, one to a
line; # starts a comment. A key that is unknown, stale, repeated or mistyped gets a
warning and changes nothing. If no key was of use, the exit status is 1.`,
		Example: `  casctl trace observe 000102030405060708090A0B0C0D0E0F --headend headend
  tail -f leaked.txt | casctl trace observe --headend headend`,
		Args: arguments(0, unlimited),
	}
	file := cmd.Flags().String("file", "", "read keys from `FILE`, or from standard input if it is -")
	return onHeadend(console, cmd, func(c call, h *operator.Headend) error {
		o, sources := &observer{call: c, trace: trace.Observer{Headend: h}}, c.args
		if len(sources) == 0 && *file == "" {
			sources = []string{"-"}
		}
		for i, source := range sources {
			if err := o.argument(i+1, source); err != nil {
				return err
			}
		}
		if *file != "" {
			if err := o.file(*file); err != nil {
				return err
			}
		}
		return o.verdict()
	})
}

// An observer passes keys on to the trace. It names each by its place, and never by its digits.
type observer struct {
	call
	trace           trace.Observer
	useful, useless int
}

func (o *observer) argument(number int, text string) error {
	if _, err := parseLeakedKeys(text); err != nil {
		if _, err := os.Stat(text); err == nil || text == "-" {
			return o.file(text)
		}
	}
	return o.line(fmt.Sprint("key ", number), text)
}

func (o *observer) file(path string) error {
	in, err := openInput(o.call, path)
	if err != nil {
		return err
	}
	defer in.Close()
	lines := bufio.NewScanner(textfile.NewReader(in))
	for number := 1; lines.Scan(); number++ {
		if text, _, _ := strings.Cut(lines.Text(), "#"); strings.IndexFunc(text, isNoKeySeparator) >= 0 {
			if err := o.line(fmt.Sprintf("%s, line %d", inputName(path), number), text); err != nil {
				return err
			}
		}
	}
	if errors.Is(lines.Err(), bufio.ErrTooLong) {
		return fmt.Errorf("%s has a line of over 64 KiB; give a text file with one key on each line", inputName(path))
	}
	return lines.Err()
}

func (o *observer) line(place, text string) error {
	keys, err := parseLeakedKeys(text)
	if err != nil {
		o.passOver(place, err)
	}
	for _, key := range keys {
		step, err := o.trace.Observe(o.Context(), key)
		switch {
		case errors.Is(err, trace.ErrOfAccused): // true news, though it narrows nothing
			o.useful++
			o.warn("%s: %s", place, cli.Explain(err))
		case errors.Is(err, trace.ErrUnknown), errors.Is(err, trace.ErrStale), errors.Is(err, trace.ErrRepeated):
			o.passOver(place, err)
		case err != nil:
			return err
		default:
			o.useful++
			o.report(step)
		}
	}
	return nil
}

func (o *observer) passOver(place string, why error) {
	o.useless++
	o.warn("%s: %s", place, cli.Explain(why))
}

func (o *observer) report(step trace.Step) {
	for _, a := range step.Accused {
		fmt.Fprintln(o.OutOrStdout(), "accused:", accusationText(a))
		if a.Chip != "" {
			o.say("the card watches on until you shut it out, as with casctl card suspend %s", a.Chip)
		}
	}
	o.say("round %d: %s", step.Round, outlookOf(step.Suspects, step.RoundsLeft))
}

func (o *observer) verdict() error {
	switch {
	case o.useful > 0:
		return nil
	case o.useless > 0:
		return errors.New("no key was of use, and the trace is unchanged")
	}
	return usage(o.Command, "no key was given")
}

func isKeySeparator(r rune) bool {
	return unicode.IsSpace(r) || strings.ContainsRune(`:-,;"'`+"\x1a", r)
}
func isNoKeySeparator(r rune) bool { return !isKeySeparator(r) }

// parseLeakedKeys reads whole keys side by side, or one key in groups of digits.
func parseLeakedKeys(text string) (keys [][]byte, err error) {
	const longestGroup = 8
	groups := strings.FieldsFunc(strings.ReplaceAll(strings.ToLower(text), "0x", " "), isKeySeparator)
	if !slices.ContainsFunc(groups, func(group string) bool { return len(group) > longestGroup }) {
		groups = []string{strings.Join(groups, "")}
	}
	for _, digits := range groups {
		key, err := hex.DecodeString(digits)
		if _, notHex := errors.AsType[hex.InvalidByteError](err); notHex {
			return nil, errors.New("it has a character that is not a hex digit")
		}
		if err != nil || len(key) != 8 && len(key) != 16 {
			return nil, fmt.Errorf("it has %s, and a key has 32, or 16 if it is a CSA control word", human.Counted(len(digits), "digit"))
		}
		keys = append(keys, key)
	}
	return keys, nil
}
