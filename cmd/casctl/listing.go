package main

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"

	"github.com/keyladder/keyladder/internal/message/human"
	"github.com/spf13/cobra"
)

func addJSONFlag(cmd *cobra.Command) *bool {
	return cmd.Flags().Bool("json", false, "print JSON, for scripts")
}

func printJSON[T any](out io.Writer, value T) error {
	encoder := json.NewEncoder(out)
	encoder.SetIndent("", "  ")
	return encoder.Encode(value)
}

// printTable aligns the cells of a few rows.
func printTable(out io.Writer, rows [][]string) error {
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		for i := range row {
			row[i] = human.Safe(row[i])
		}
		fmt.Fprintln(table, strings.Join(row, "\t"))
	}
	return table.Flush()
}

// printListing writes what each yields as it comes, since there may be millions:
// as lines under a heading, or as a JSON array with one item on a line.
func printListing[T any](out io.Writer, asJSON bool, heading string, line func(T) string, each func(func(T) error) error) error {
	buffer := bufio.NewWriter(out)
	opening, separator, closing := heading, "\n", "\n"
	if asJSON {
		opening, closing = "[", "\n]\n"
	}
	fmt.Fprint(buffer, opening) // the buffer keeps its first error
	err := each(func(item T) (err error) {
		if !asJSON {
			_, err = fmt.Fprint(buffer, separator, human.Safe(line(item)))
			return err
		}
		text, err := json.Marshal(item)
		if err == nil {
			_, err = fmt.Fprint(buffer, separator, string(text))
		}
		separator = ",\n"
		return err
	})
	if err != nil {
		return err
	}
	fmt.Fprint(buffer, closing)
	return buffer.Flush()
}
