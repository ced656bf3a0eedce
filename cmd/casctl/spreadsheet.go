package main

import (
	"encoding/csv"
	"io"
	"regexp"

	"github.com/spf13/cobra"
)

// formatFlags choose between a table, JSON and CSV.
type formatFlags struct{ json, csv bool }

func addFormatFlags(cmd *cobra.Command) *formatFlags {
	f := new(formatFlags)
	cmd.Flags().BoolVar(&f.json, "json", false, "print JSON, for scripts")
	cmd.Flags().BoolVar(&f.csv, "csv", false, "print CSV that is safe to open in a spreadsheet")
	return f
}

func (f *formatFlags) check(cmd *cobra.Command, _ []string) error {
	if f.json && f.csv {
		return usage(cmd, "give either --json or --csv")
	}
	return nil
}

// A spreadsheet writes CSV in which text stays text.
type spreadsheet struct{ out *csv.Writer }

func newSpreadsheet(out io.Writer, headings []string) spreadsheet {
	s := spreadsheet{csv.NewWriter(out)}
	_ = s.write(headings) // flush has the first error
	return s
}

var (
	// Where semicolons part the cells, a formula can begin after one.
	formula = regexp.MustCompile(`(^|;)([\s"]*[=+\-@\x{ff1d}\x{ff0b}\x{ff0d}\x{ff20}])`)
	// A chip's id or a reference that would be read as a number, and lose digits.
	lossyNumber = regexp.MustCompile(`^(0\d+|\d{12,}|\d+[eE]\d+)$`)
)

func (s spreadsheet) write(cells []string) error {
	safe := make([]string, len(cells))
	for i, cell := range cells {
		safe[i] = lossyNumber.ReplaceAllString(formula.ReplaceAllString(cell, "$1'$2"), "'$1")
	}
	return s.out.Write(safe)
}

func (s spreadsheet) flush() error {
	s.out.Flush()
	return s.out.Error()
}
