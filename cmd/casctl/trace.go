package main

import (
	"fmt"
	"slices"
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
		newTraceStartCommand(console), newTraceObserveCommand(console), newTraceStatusCommand(console), newTraceStopCommand(console),
		newTraceDemoCommand(console))
}

func newTraceStartCommand(console *cli.Console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "start (PACKAGE | --service ID) --headend H",
		Short: "Begin to trace a leak",
		Long: `Begin to trace a leak. One trace runs at a time.

If the pirate hands out a package's key, name the PACKAGE. Sets of its cards get
different keys that all open the same ECMs, and no viewer notices.

If he hands out seeds or control words, name the --service. Short runs of its video
are then sent twice, under different seeds. Until the trace stops, the service cannot
be watched with a receiver that does not know this, nor through another CA system.`,
		Example: "  casctl trace start sport --headend headend\n  casctl trace start --service 101 --headend headend",
	}
	word := cmd.Flags().String("service", "", "trace the seeds and control words of the service with this `ID`")
	var service uint16
	cmd.Args = cobra.MatchAll(arguments(0, 1), func(cmd *cobra.Command, args []string) (err error) {
		switch ofPackage := len(args) == 1; {
		case ofPackage == cmd.Flags().Changed("service"):
			return usage(cmd, "give either a PACKAGE, if its key leaks, or --service, if seeds or control words do")
		case !ofPackage:
			service, err = parseService(*word)
		}
		return err
	})
	return onHeadend(console, takingAway(cmd), func(c call, h *operator.Headend) error {
		start := func(h *operator.Headend) (trace.Step, error) { return trace.StartPackage(c.Context(), h, c.args[0]) }
		if service != 0 {
			c.warn("while the service %d is traced, older receivers and the viewers of other CA systems cannot watch it", service)
			start = func(h *operator.Headend) (trace.Step, error) { return trace.StartService(c.Context(), h, service) }
		}
		step, done, err := rehearse(c, h, start, func(step trace.Step) plan {
			return plan{would: "begin a trace among " + human.Counted(step.Suspects, "card"), takes: service != 0}
		})
		if done {
			c.say("the trace has begun: %s", outlookOf(step.Suspects, step.RoundsLeft))
			c.say("still to do: pass each new key that the pirate hands out to casctl trace observe")
		}
		return err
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
	if s.Kind == trace.KindNone {
		return [][]string{{"trace", "none has been started"}}
	}
	state := "running since " + s.Started.Format(time.RFC3339)
	if !s.Running {
		state = "stopped at " + s.Stopped.Format(time.RFC3339)
	}
	rows := [][]string{
		{"trace", s.Subject() + ", " + state},
		{"rounds", human.Count(uint64(s.Rounds))},
		{"outlook", outlookOf(s.Suspects, s.RoundsLeft)},
		{"suspects by round", narrowing(s.History)},
		{"false accusation", s.Risk()},
	}
	for _, a := range s.Accusations {
		rows = append(rows, []string{"accused", accusationText(a)})
	}
	return rows
}

func accusationText(a trace.Accusation) string {
	if a.Chip == "" {
		return fmt.Sprintf("card %d, which has been replaced, in round %d: %s", a.Card, a.Round, a.Evidence)
	}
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
