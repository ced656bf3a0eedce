package main

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/keyladder/keyladder/internal/cli"
	"github.com/keyladder/keyladder/internal/format/dates"
	"github.com/keyladder/keyladder/internal/message/human"
	"github.com/keyladder/keyladder/internal/operator"
)

func newLogCommand(console *cli.Console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "log [--chip CHIP] [--since DATE] --headend H",
		Short: "Show who changed what and when, or verify that the log is whole",
		Long: `Show who changed what and when, oldest first.

--verify follows the log's chain of hashes and prints the last. Keep that hash
elsewhere: given as --hash, it later proves that the log up to there is unchanged,
even against somebody who holds the key file.

` + datesHelp,
		Example: `  casctl log --chip 3fa85f6457174562 --headend headend
  casctl log --action unentitle --since yesterday --csv --headend headend
  casctl log --verify --headend headend`,
	}
	var filter operator.LogFilter
	times := timeFlags{past: true}
	flags := cmd.Flags()
	flags.StringVar(&filter.Chip, "chip", "", "only the history of this `CHIP`")
	flags.StringVar(&filter.Package, "package", "", "only entries about this `PACKAGE`")
	flags.StringVar(&filter.Actor, "actor", "", "only what this user or token `NAME` did")
	flags.StringVar(&filter.Action, "action", "", "only this `ACTION`, such as entitle or \"card issue\"")
	flags.String("since", "", "only entries from this `DATE` on")
	flags.String("until", "", "only entries up to this `DATE`")
	flags.Int64Var(&filter.After, "after", 0, "only entries after the one with this `NUMBER`")
	last := flags.Uint("last", 0, "only the newest `N` of them")
	verify := flags.Bool("verify", false, "check that no entry has been changed or removed")
	hash := flags.String("hash", "", "with --verify: a `HASH` that an earlier check printed")
	times.add(cmd)
	format := addFormatFlags(cmd)
	cmd.Args = cobra.MatchAll(arguments(0, 0), format.check, func(cmd *cobra.Command, _ []string) (err error) {
		if err := times.parse(); err != nil {
			return err
		}
		if filter.Since, err = times.read(cmd, "since", dates.Reader.Start); err != nil {
			return err
		}
		if filter.Until, err = times.read(cmd, "until", dates.Reader.End); err != nil {
			return err
		}
		if *verify && (filter != operator.LogFilter{} || *last != 0 || format.csv) || !*verify && *hash != "" {
			return usage(cmd, "--verify is for the whole log, and goes only with --hash and --json")
		}
		return nil
	})
	return onHeadend(console, cmd, func(c call, h *operator.Headend) error {
		if *verify {
			return verifyLog(c, h, *hash, format.json)
		}
		if err := narrowToLast(c, h, &filter, int(*last)); err != nil {
			return err
		}
		return printLog(c, format, times.reader.Zone, func(visit func(operator.Entry) error) error {
			return h.EachEntry(c.Context(), filter, int(*last), visit)
		})
	})
}

// narrowToLast moves the filter's start up to the newest entries that it takes.
func narrowToLast(c call, h *operator.Headend, filter *operator.LogFilter, count int) error {
	if count == 0 {
		return nil
	}
	backwards, after := *filter, filter.After
	backwards.NewestFirst, backwards.After = true, 0
	return h.EachEntry(c.Context(), backwards, count, func(e operator.Entry) error {
		filter.After = max(after, e.Number-1)
		return nil
	})
}

func verifyLog(c call, h *operator.Headend, earlier string, asJSON bool) error {
	verified, err := h.VerifyLog(c.Context(), strings.TrimSpace(earlier))
	if err != nil {
		return err
	}
	if asJSON {
		return printJSON(c.OutOrStdout(), verified)
	}
	_, err = fmt.Fprintf(c.OutOrStdout(), "the log is whole up to entry %s, whose hash is %s\n", human.Count(uint64(verified.Entries)), verified.Hash)
	return err
}

func printLog(c call, format *formatFlags, zone *time.Location, each func(func(operator.Entry) error) error) error {
	headings := []string{"number", "time", "actor", "action", "chip", "package", "detail", "result"}
	cells := func(e operator.Entry) []string {
		return []string{strconv.FormatInt(e.Number, 10), showTime(e.Time, zone), e.Actor, e.Action, e.Chip, e.Package, e.Detail, e.Result}
	}
	if format.csv {
		out := newSpreadsheet(c.OutOrStdout(), headings)
		return cmp.Or(each(func(e operator.Entry) error { return out.write(cells(e)) }), out.flush())
	}
	line := func(c []string) string {
		what := slices.DeleteFunc(c[5:7:7], func(cell string) bool { return cell == "" })
		return fmt.Sprintf("%6s  %-*s  %-12s  %-15s  %-16s  %s", c[0], len(showTime(time.Now(), zone)), c[1], c[2], c[3], cmp.Or(c[4], "-"),
			strings.TrimPrefix(strings.Join(what, ", ")+": ", ": ")+c[7])
	}
	heading := line([]string{"NUMBER", "TIME", "ACTOR", "ACTION", "CHIP", "WHAT", "", "RESULT"})
	return printListing(c.OutOrStdout(), format.json, heading, func(e operator.Entry) string { return line(cells(e)) }, each)
}
