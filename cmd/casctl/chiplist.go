package main

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/keyladder/keyladder/internal/cli"
	"github.com/keyladder/keyladder/internal/operator/sheet"
	"github.com/keyladder/keyladder/internal/operator/store"
	"github.com/keyladder/keyladder/klad"
)

// A chipList is the chips that a command is for, from its arguments or from --csv.
type chipList struct {
	file string
	rows []sheet.Row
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
		l.rows = append(l.rows, sheet.Row{Chip: chip})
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

// load reads the file, if there is one.
func (l *chipList) load(c call) error {
	if l.file == "" {
		return nil
	}
	in, err := openInput(c, l.file)
	if err != nil {
		return err
	}
	defer in.Close()
	read, err := sheet.Read(in)
	if err != nil {
		return l.refusal(err)
	}
	for _, line := range read.Titles {
		c.say("%s: line %d is taken for a title", inputName(l.file), line)
	}
	if l.rows = read.Rows; len(l.rows) == 0 {
		c.warn("%s has no rows below its header", inputName(l.file))
	}
	return nil
}

func (l *chipList) ids() []klad.ChipID {
	ids := make([]klad.ChipID, len(l.rows))
	for i, row := range l.rows {
		ids[i] = row.Chip
	}
	return ids
}

// locate adds its line number to the fault of one row.
func (l *chipList) locate(err error) error {
	item, ok := errors.AsType[*store.ItemError](err)
	if !ok || l.file == "" {
		return err
	}
	row := l.rows[item.Index]
	if rounded := sheet.Rounded(row.Chip); item.Unknown && rounded != nil {
		err = rounded
	}
	return l.refusal(&sheet.RowError{Line: row.Line, Err: err})
}

func (l *chipList) refusal(err error) error {
	return fmt.Errorf("%s: %w (nothing was changed)", inputName(l.file), err)
}

func openInput(c call, path string) (io.ReadCloser, error) {
	if path == "-" {
		return io.NopCloser(c.InOrStdin()), nil
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, checkPath(err)
	}
	return file, nil
}

// fileIn lets a folder stand for the file of that name in it.
func fileIn(path, name string) string {
	if info, err := os.Stat(path); err == nil && info.IsDir() {
		return filepath.Join(path, name)
	}
	return path
}

// checkPath adds the likely fix to the error of a file that is not there.
func checkPath(err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return cli.Hint(err, "check the path")
	}
	return err
}

func inputName(path string) string {
	if path == "-" {
		return "standard input"
	}
	return path
}
