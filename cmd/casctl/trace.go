package main

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/keyladder/keyladder/internal/cli"
	"github.com/keyladder/keyladder/internal/message/human"
	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/internal/operator/store"
	"github.com/keyladder/keyladder/internal/operator/trace"
)

func newTraceCommand(console *cli.Console) *cobra.Command {
	return group("trace", "Find the cards that leak keys to a pirate",
		newTraceStartCommand(console), newTraceObserveCommand(console), newTraceStatusCommand(console), newTraceStopCommand(console))
}

func newTraceStartCommand(console *cli.Console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "start PACKAGE --headend H",
		Short: "Begin to trace a leak",
		Long: `Begin to trace a leak. One trace runs at a time.

If the pirate hands out a package's key, name the PACKAGE. Sets of its cards get
different keys that all open the same ECMs, and no viewer notices.`,
		Example: "  casctl trace start sport --headend headend",
		Args:    arguments(1, 1),
	}
	return onHeadend(console, cmd, func(c call, h *operator.Headend) error {
		step, err := trace.StartPackage(c.Context(), h, c.args[0])
		if err != nil {
			return err
		}
		c.say("the trace has begun: %s", outlookOf(step.Suspects, step.RoundsLeft))
		c.say("still to do: pass each new key that the pirate hands out to casctl trace observe")
		return nil
	})
}

func outlookOf(suspects, roundsLeft int) string {
	if suspects == 0 {
		return "no lead is open"
	}
	return fmt.Sprintf("%s, about %s left", human.Counted(suspects, "suspect"), human.Counted(roundsLeft, "round"))
}

func newTraceStopCommand(console *cli.Console) *cobra.Command {
	cmd := &cobra.Command{
		Use:     "stop --headend H",
		Short:   "End the trace, and give all cards the same keys again",
		Example: "  casctl trace stop --headend headend",
		Args:    arguments(0, 0),
	}
	return onHeadend(console, cmd, func(c call, h *operator.Headend) error {
		if err := trace.Stop(c.Context(), h); err != nil {
			return err
		}
		c.say("the trace has ended; casctl trace status shows its result until another begins")
		return nil
	})
}

func newTraceStatusCommand(console *cli.Console) *cobra.Command {
	cmd := &cobra.Command{
		Use:     "status --headend H",
		Short:   "Show how far the trace has come, and whom it accuses",
		Example: "  casctl trace status --headend headend --json",
		Args:    arguments(0, 0),
	}
	asJSON := addJSONFlag(cmd)
	return onHeadend(console, cmd, func(c call, h *operator.Headend) error {
		switch status, err := trace.ReadStatus(c.Context(), h); {
		case err != nil:
			return err
		case *asJSON:
			return printJSON(c.OutOrStdout(), status)
		default:
			return printTable(c.OutOrStdout(), traceRows(status))
		}
	})
}

func traceRows(s trace.Status) [][]string {
	if s.Kind == "" {
		return [][]string{{"trace", "none has been started"}}
	}
	state := "running since " + s.Started.Format(time.RFC3339)
	if !s.Running {
		state = "stopped at " + s.Stopped.Format(time.RFC3339)
	}
	bound := "impossible: a card is accused only of a key that it alone was given"
	if s.FalseAccusation > 0 {
		bound = fmt.Sprintf("at most %g, for all cards together", s.FalseAccusation)
	}
	rows := [][]string{
		{"trace", "the key of the package " + strconv.Quote(s.Package) + ", " + state},
		{"rounds", human.Count(uint64(s.Rounds))},
		{"outlook", outlookOf(s.Suspects, s.RoundsLeft)},
		{"suspects by round", narrowing(s.History)},
		{"false accusation", bound},
	}
	for _, a := range s.Accusations {
		rows = append(rows, []string{"accused", accusationText(a)})
	}
	return rows
}

func accusationText(a trace.Accusation) string {
	return fmt.Sprintf("chip %s (card %d), in round %d: %s", a.Chip, a.Card, a.Round, a.Evidence)
}

// narrowing shows the last few counts of suspects that differ.
func narrowing(history []store.TraceStep) string {
	const shown = 8
	var counts []string
	for _, step := range history {
		counts = append(counts, human.Count(uint64(step.Suspects)))
	}
	if counts = slices.Compact(counts); len(counts) > shown {
		counts = slices.Replace(counts, 1, len(counts)-shown+2, "...")
	}
	return strings.Join(counts, " > ")
}
