package main

import (
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/keyladder/keyladder/internal/cli"
	"github.com/keyladder/keyladder/internal/format/dates"
	"github.com/keyladder/keyladder/internal/operator"
)

func newReportCommand(console *cli.Console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "report [--at DATE] --headend H",
		Short: "Count the active cards of each package and service, now or at a past date",
		Long: `Count the active cards of each package and service, now or at a past date.

A card is active while it is let in. The service "other" stands for all that no
package names. A day without a time is counted at its end.

` + datesHelp,
		Example: `  casctl report --headend headend
  casctl report --at "2030-01-07 20:00" --csv --headend headend`,
	}
	times := timeFlags{past: true}
	var at time.Time
	cmd.Flags().String("at", "", "count as things stood at this `DATE` (default: now)")
	times.add(cmd)
	format := addFormatFlags(cmd)
	cmd.Args = cobra.MatchAll(arguments(0, 0), format.check, func(cmd *cobra.Command, _ []string) (err error) {
		if err = times.parse(); err == nil {
			at, err = times.read(cmd, "at", lastMoment)
		}
		return err
	})
	return onHeadend(console, cmd, func(c call, h *operator.Headend) error {
		report, err := h.Report(c.Context(), at)
		if err != nil {
			return err
		}
		if format.json {
			return printJSON(c.OutOrStdout(), report)
		}
		headings, rows := []string{"at", "kind", "name", "cards"}, reportRows(report, times.reader.Zone)
		if !format.csv {
			return printTable(c.OutOrStdout(), append([][]string{strings.Fields(strings.ToUpper(strings.Join(headings, " ")))}, rows...))
		}
		out := newSpreadsheet(c.OutOrStdout(), headings)
		for _, row := range rows {
			_ = out.write(row) // flush has the first error
		}
		return out.flush()
	})
}

// lastMoment reads a day as its last moment, or as the present if it is not over.
func lastMoment(r dates.Reader, text string) (time.Time, error) {
	start, err := r.Start(text)
	end, _ := r.End(text) // it fails when Start does
	switch {
	case err != nil || start.Equal(end) || start.After(r.Now):
		return start, err
	case end.After(r.Now):
		return time.Time{}, nil
	}
	return end.Add(-time.Millisecond), nil
}

func reportRows(report operator.Report, zone *time.Location) (rows [][]string) {
	add := func(kind, name string, cards int) {
		rows = append(rows, []string{showTime(report.At, zone), kind, name, strconv.Itoa(cards)})
	}
	for _, p := range report.Packages {
		add("package", p.Name, p.Cards)
	}
	for _, s := range report.Services {
		add("service", serviceName(s.Service), s.Cards)
	}
	add("total", "any package", report.Cards)
	return rows
}
