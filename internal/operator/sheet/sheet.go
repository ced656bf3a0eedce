// Package sheet reads lists of chips and packages from CSV files, as billing
// systems write them and as spreadsheets save them.
package sheet

import (
	"bytes"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"iter"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/keyladder/keyladder/klad"
)

// MaxSize is the largest file that Read takes.
const MaxSize = 256 << 20

// A Row names a chip and, if the file has such a column, a package.
type Row struct {
	Line    int
	Chip    klad.ChipID
	Package string
}

// A Sheet is the contents of one file.
type Sheet struct {
	Rows   []Row
	Titles []int // the lines that were passed over although no header follows them
}

// A RowError is the fault of one line.
type RowError struct {
	Line int
	Err  error
}

func (e *RowError) Error() string { return fmt.Sprintf("line %d: %v", e.Line, e.Err) }
func (e *RowError) Unwrap() error { return e.Err }

// Read returns every row of the file, or the first fault in it.
func Read(r io.Reader) (*Sheet, error) {
	data, err := io.ReadAll(io.LimitReader(r, MaxSize+1))
	if err != nil {
		return nil, err
	}
	if len(data) > MaxSize {
		return nil, fmt.Errorf("the file is larger than %d MiB; split it", MaxSize>>20)
	}
	text, err := decode(data)
	if err != nil {
		return nil, err
	}
	shape := findLayout(text)
	if shape.firstLine == 0 {
		return nil, errors.New("the file is empty; export it again")
	}
	sheet := &Sheet{Titles: shape.titles}
	names := map[string]string{} // so that a million rows do not keep a million lines alive
	for rec := range records(text, shape.separator) {
		if rec.line < shape.firstLine {
			continue
		}
		row, err := shape.row(rec)
		if err != nil {
			return nil, &RowError{rec.line, err}
		}
		if _, known := names[row.Package]; !known {
			name := strings.Clone(row.Package)
			names[name] = name
		}
		row.Package = names[row.Package]
		sheet.Rows = append(sheet.Rows, row)
	}
	return sheet, nil
}

func (l layout) row(rec record) (Row, error) {
	if rec.swallowsRows() {
		return Row{}, errors.New("a quoted cell runs on into the next rows; close its quotes")
	}
	if len(rec.cells) > l.width {
		return Row{}, fmt.Errorf("the row has %d cells, more than the %d expected; give one chip and one package a row, "+
			"under a header that names every column, chip and package among them", len(rec.cells), l.width)
	}
	chip, err := parseChip(rec.cell(l.chipColumn))
	if err != nil {
		return Row{}, err
	}
	name := rec.cell(l.packageColumn)
	if !utf8.ValidString(name) {
		return Row{}, fmt.Errorf("the package %q is in an old code page; save the file as CSV UTF-8", name)
	}
	return Row{Line: rec.line, Chip: chip, Package: strings.ReplaceAll(name, "\u00a0", " ")}, nil
}

// A record is a row that is not blank. Its cells are trimmed, and the last is not empty.
type record struct {
	line  int
	cells []string
}

func (r record) cell(column int) string {
	if column < 0 || column >= len(r.cells) {
		return ""
	}
	return r.cells[column]
}

// swallowsRows tells a stray quote, which would hide rows, from a note of several lines.
func (r record) swallowsRows() bool {
	return slices.ContainsFunc(r.cells, func(cell string) bool {
		_, rest, broken := strings.Cut(cell, "\n")
		return broken && wholeChipID.MatchString(rest)
	})
}

func records(text []byte, separator rune) iter.Seq[record] {
	return func(yield func(record) bool) {
		reader := csv.NewReader(bytes.NewReader(text))
		reader.Comma, reader.FieldsPerRecord, reader.LazyQuotes = separator, -1, true
		reader.TrimLeadingSpace = separator != '\t'
		for {
			cells, err := reader.Read()
			if err != nil { // with these settings, only the end of the text
				return
			}
			for i := range cells {
				cells[i] = trim(cells[i])
			}
			for len(cells) > 0 && cells[len(cells)-1] == "" {
				cells = cells[:len(cells)-1]
			}
			line, _ := reader.FieldPos(0)
			if len(cells) > 0 && !yield(record{line, cells}) {
				return
			}
		}
	}
}

// trim removes spaces, invisible marks, and what keeps a cell text in a spreadsheet.
func trim(cell string) string {
	cell = strings.TrimFunc(cell, func(r rune) bool { return unicode.IsSpace(r) || r > unicode.MaxASCII && unicode.Is(unicode.Cf, r) })
	if formula, ok := strings.CutPrefix(cell, `="`); ok {
		return strings.TrimSuffix(formula, `"`)
	}
	return strings.Trim(cell, "'")
}
