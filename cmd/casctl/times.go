package main

import (
	"errors"
	"strings"
	"time"
	_ "time/tzdata" // for machines without the files

	"github.com/spf13/cobra"

	"github.com/keyladder/keyladder/internal/cli"
	"github.com/keyladder/keyladder/internal/format/dates"
	"github.com/keyladder/keyladder/internal/operator"
)

const datesHelp = `A date may be 2030-12-31, 31.12.2030, 31 Dec 2030, 12/31/2030, today or +30d, with
or without a time such as 18:00 or 6pm. Without an offset it is in this machine's
time zone, or that of --time-zone. A day without a time is included whole.`

// timeFlags say how the dates of a command are read.
type timeFlags struct {
	zone, order string
	past        bool // the command looks back
	reader      dates.Reader
}

func (f *timeFlags) add(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.zone, "time-zone", "", "read dates without an offset in this `ZONE`, such as UTC or Europe/Berlin (default: this machine's)")
	cmd.Flags().StringVar(&f.order, "date-order", "", "read a date such as 01/02/2030 in this `ORDER`: dmy or mdy (default: refuse it)")
}

func (f *timeFlags) parse() (err error) {
	f.reader = dates.Reader{Zone: time.Local, Order: dates.Order(strings.ToLower(f.order)), Now: time.Now(), Past: f.past}
	if order := f.reader.Order; order != "" && order != dates.DayFirst && order != dates.MonthFirst {
		return cli.Usagef("--date-order cannot be %.20q; give dmy or mdy", f.order)
	}
	if f.zone == "" {
		return nil
	}
	if f.reader.Zone, err = dates.Zone(f.zone); err != nil {
		return cli.Usagef("--time-zone cannot be %.40q; %w", f.zone, err)
	}
	return nil
}

// read is Start or End of the reader, for the value of a flag.
func (f *timeFlags) read(cmd *cobra.Command, flag string, side func(dates.Reader, string) (time.Time, error)) (time.Time, error) {
	text := cmd.Flags().Lookup(flag).Value.String()
	if cmd.Flags().Changed(flag) && strings.TrimSpace(text) == "" { // such as a shell variable that is not set
		return time.Time{}, cli.Usagef("--%s is empty; give a date, or leave the flag out", flag)
	}
	t, err := side(f.reader, text)
	if err != nil {
		return t, cli.Usagef("--%s %w", flag, hintAtOrder(err))
	}
	return t, nil
}

func hintAtOrder(err error) error {
	if errors.Is(err, dates.ErrAmbiguous) {
		return cli.Hint(err, "write it as 2030-12-31, or give --date-order dmy or mdy")
	}
	return err
}

// showTime writes a time with its offset, so that it can be given back.
func showTime(t time.Time, zone *time.Location) string {
	if t.IsZero() {
		return "-"
	}
	return t.In(zone).Format(time.RFC3339)
}

// showTerm writes the dates of a term, after a space if it has any.
func showTerm(term operator.Term, zone *time.Location) (text string) {
	if !term.From.IsZero() {
		text += " from " + showTime(term.From, zone)
	}
	if !term.Until.IsZero() {
		text += " until " + showTime(term.Until, zone)
	}
	return text
}
