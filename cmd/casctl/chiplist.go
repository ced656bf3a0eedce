package main

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keyladder/keyladder/internal/cli"
	"github.com/keyladder/keyladder/internal/message/human"
	"github.com/keyladder/keyladder/internal/operator/sheet"
	"github.com/keyladder/keyladder/internal/operator/store"
	"github.com/keyladder/keyladder/klad"
)

// A chipList is the chips that a command is for, from its arguments or from --csv.
type chipList struct {
	file string
	rows []chipRow
}

type chipRow struct {
	Chip klad.ChipID
	Line int32 // 0 on the command line
}

func (l *chipList) addFlag(cmd *cobra.Command) {
	cmd.Flags().StringVar(&l.file, "csv", "", "take the chips from this `FILE`, all rows or none; - is standard input")
}

// parse takes chips from the command line.
func (l *chipList) parse(words []string) error {
	for _, word := range words {
		chip, err := klad.ParseChipID(word)
		if err != nil {
			return cli.Usagef("%.40q is not a chip id; give the 16 hex digits that casctl chip id prints", word)
		}
		l.rows = append(l.rows, chipRow{Chip: chip})
	}
	return nil
}

// chipArguments is the Args of a command that takes either chips or --csv.
func (l *chipList) chipArguments(cmd *cobra.Command, args []string) error {
	if (l.file == "") == (len(args) == 0) {
		return usage(cmd, "give either chips or --csv")
	}
	return l.parse(args)
}

// load reads the chips of the file, if there is one.
func (l *chipList) load(c call) error {
	if l.file == "" {
		return nil
	}
	faults, err := l.eachRow(c, sheet.Options{}, func(_ *sheet.Sheet, row sheet.Row) error {
		l.rows = append(l.rows, chipRow{row.Chip, int32(row.Line)})
		return nil
	})
	if err != nil {
		return err
	}
	return l.byLine(faults.Err())
}

func (l *chipList) ids() []klad.ChipID {
	ids := make([]klad.ChipID, len(l.rows))
	for i, row := range l.rows {
		ids[i] = row.Chip
	}
	return ids
}

// eachRow reads the file to its end. The faults of rows, and what visit finds
// wrong with them, come back with their lines as indexes.
func (l *chipList) eachRow(c call, options sheet.Options, visit func(*sheet.Sheet, sheet.Row) error) (*store.Faults, error) {
	in, err := openInput(c, l.file)
	if err != nil {
		return nil, err
	}
	defer in.Close()
	file, err := sheet.Open(in, options)
	if err != nil {
		return nil, l.refusal(err)
	}
	faults, rows := new(store.Faults), 0
	for row, err := range file.Rows() {
		rows++
		if bad, ok := errors.AsType[*sheet.RowError](err); ok {
			row.Line, err = bad.Line, hintAtOrder(bad.Err)
		} else if err != nil {
			return nil, l.refusal(err)
		} else {
			err = visit(file, row)
		}
		if err != nil {
			faults.Add(&store.ItemError{Index: row.Line, Err: err})
		}
	}
	for _, line := range file.Titles {
		c.say("%s: line %d is taken for a title", inputName(l.file), line)
	}
	if options.Packages && len(file.Unread()) > 0 && faults.Count == 0 {
		c.say("%s: columns that are not read: %.300s", inputName(l.file), strings.Join(file.Unread(), ", "))
	}
	if rows == 0 {
		c.warn("%s has no rows below its header", inputName(l.file))
	}
	return faults, nil
}

// locate is byLine for faults whose indexes are places among the ids.
func (l *chipList) locate(err error) error {
	if faults, ok := errors.AsType[*store.Faults](err); ok && l.file != "" {
		for _, item := range faults.Items {
			item.Index = int(l.rows[item.Index].Line)
		}
	}
	return l.byLine(err)
}

// byLine words the faults in err, whose indexes are lines of the file.
func (l *chipList) byLine(err error) error {
	faults, ok := errors.AsType[*store.Faults](err)
	switch {
	case !ok:
		return err
	case l.file == "":
		return errors.New(l.word(faults))
	}
	return l.refusal(errors.New(l.word(faults)))
}

// maxWorded is how many faults of a file are given in full.
const maxWorded = 20

func (l *chipList) word(faults *store.Faults) string {
	var parts []string
	for _, item := range faults.Items[:min(len(faults.Items), maxWorded)] {
		text := cli.Explain(item.Err)
		if rounded := sheet.Rounded(item.Chip); l.file != "" && item.Unknown && rounded != nil {
			text = rounded.Error()
		}
		// The same fix is given once.
		if cause, fix, ok := strings.Cut(text, "; "); ok && strings.Contains(strings.Join(parts, ""), fix) {
			text = cause
		}
		if l.file != "" {
			text = fmt.Sprintf("line %d: %s", item.Index, text)
		}
		parts = append(parts, text)
	}
	if rest := faults.Count - len(parts); rest > 0 {
		others := store.Faults{Items: faults.Items[len(parts):], Count: rest}
		if parts = append(parts, "and "+human.Count(uint64(rest))+" more"); l.file != "" {
			parts[len(parts)-1] += ", in " + linesOf(&others)
		}
	}
	return strings.Join(parts, " | ")
}

func linesOf(faults *store.Faults) string {
	var lines []string
	for _, item := range faults.Items {
		lines = append(lines, strconv.Itoa(item.Index))
	}
	if faults.Count > len(lines) {
		lines = append(lines, "...")
	}
	if len(lines) == 1 {
		return "line " + lines[0]
	}
	return "lines " + strings.Join(lines, ", ")
}

func (l *chipList) refusal(err error) error {
	return fmt.Errorf("%s: %w (nothing was changed)", inputName(l.file), err)
}
