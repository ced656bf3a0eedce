package main

import (
	"bufio"
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keyladder/keyladder/internal/cli"
	"github.com/keyladder/keyladder/internal/message/human"
	"github.com/keyladder/keyladder/internal/operator"
)

func newSyncCommand(console *cli.Console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "sync --csv FILE [PACKAGE] --headend H",
		Short: "Make the subscriptions match an export of the billing system",
		Long: `Make the subscriptions match an export of the billing system: those that the file
lacks are removed, in every package or only in PACKAGE. It prints each change.

Without --force it refuses to remove more than a tenth of all subscriptions, or
more than half of those to one package. Five or fewer pass, unless they are more
than half of all.

` + csvHelp + " " + termColumnsHelp + "\n\n" + datesHelp,
		Example: `  casctl sync --csv export.csv --dry-run --headend headend
  casctl sync --csv export.csv --time-zone Europe/Berlin --headend headend`,
	}
	o := newGrant(cmd, operator.Subscribe)
	force := cmd.Flags().Bool("force", false, "go ahead even if a large share of the subscriptions is removed")
	asJSON := addJSONFlag(cmd)
	cmd.Args = func(cmd *cobra.Command, args []string) error {
		if o.file == "" {
			return usage(cmd, "--csv is missing")
		}
		return errors.Join(o.packageArguments(cmd, args), o.timeFlags.parse())
	}
	return changingKeys(console, takingAway(cmd), func(c call, h *operator.Headend) error {
		if err := o.load(c, h); err != nil {
			return err
		}
		options := operator.SyncOptions{ListOptions: o.options(), Package: o.model.Package, Force: *force}
		work := func(h *operator.Headend) (*operator.Synced, error) {
			synced, err := h.Sync(c.Context(), &o.list, options)
			if c.flag("dry-run") && errors.Is(err, operator.ErrLargeShare) {
				c.warn("without --force it is refused: %v", err)
				err = nil
			}
			if err != nil {
				return nil, o.byLine(err)
			}
			if h.DryRun || !c.asks() { // once, and before any question
				o.warnOfOmissions(c, synced.Tally)
				err = printSynced(c, synced, *asJSON)
			}
			return synced, err
		}
		synced, done, err := rehearse(c, h, work, func(s *operator.Synced) plan {
			return plan{fmt.Sprintf("add %s and remove %s", human.Counted(s.Added, "subscription"), syncRest(s)), s.Removed > 0}
		})
		if done {
			c.say("added %s and removed %s", human.Counted(synced.Added, "subscription"), syncRest(synced))
		}
		return err
	})
}

func syncRest(s *operator.Synced) string {
	return human.Count(uint64(s.Removed)) + besides("given new dates", s.Changed) + besides("unchanged", s.Unchanged) + besides("customer references set", s.Customers)
}

// maxShown is how many changes of each kind a terminal gets. A file or a pipe gets all.
const maxShown = 20

func printSynced(c call, synced *operator.Synced, asJSON bool) error {
	c.console.SetStatus("")
	if asJSON {
		return printJSON(c.OutOrStdout(), synced)
	}
	out, onTerminal := bufio.NewWriter(c.OutOrStdout()), human.IsTerminal(os.Stdout)
	for _, kind := range []struct {
		outcome operator.Outcome
		verb    string
	}{{operator.Added, "add   "}, {operator.Changed, "change"}, {operator.Removed, "remove"}} {
		printEdits(out, kind.verb, synced.Edits[kind.outcome], onTerminal)
	}
	rows := [][]string{{"PACKAGE", "ADDED", "CHANGED", "REMOVED", "UNCHANGED"}}
	for _, p := range synced.Packages {
		rows = append(rows, []string{p.Name, strconv.Itoa(p.Added), strconv.Itoa(p.Changed), strconv.Itoa(p.Removed), strconv.Itoa(p.Unchanged)})
	}
	return errors.Join(printTable(out, rows), out.Flush())
}

// printEdits leaves errors to the buffer, which keeps its first. The names of packages are printable.
func printEdits(out *bufio.Writer, verb string, edits *operator.List, onlySome bool) {
	shown := 0
	for items := range edits.ByChip() {
		if onlySome && shown >= maxShown {
			fmt.Fprintf(out, "%s  %s more\n", verb, human.Count(uint64(edits.Len()-shown)))
			return
		}
		for _, e := range items {
			_, _ = out.WriteString(strings.TrimSpace(verb+"  "+e.Chip.String()+"  "+e.Package+"  "+e.Term.String()) + "\n")
		}
		shown += len(items)
	}
}
