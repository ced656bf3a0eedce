package sheet

import (
	"errors"
	"fmt"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/keyladder/keyladder/internal/format/dates"
	"github.com/keyladder/keyladder/klad"
)

// A Row is what one line says of a chip, as far as the file has the columns.
type Row struct {
	Line        int
	Chip        klad.ChipID
	Packages    []string
	Customer    string
	From, Until time.Time
	Action      Sense  // Yes: grant it; No: take it away
	Status      Sense  // Yes: it is in force; No: it has lapsed
	Doubt       string // the heading of a column that is not read, and seems to say that it ends
}

func (s *Sheet) row(rec record) (row Row, err error) {
	l := &s.layout
	if rec.swallowsRows() {
		return row, errors.New("a quoted cell runs on into the next rows; close its quotes")
	}
	if len(rec.cells) > l.width {
		return row, fmt.Errorf("the row has %d cells, more than the %d expected; give one chip and one package a row, "+
			"under a header that names every column, chip and package among them", len(rec.cells), l.width)
	}
	row = Row{Line: rec.line, Customer: spaced(rec.cell(l.customer)), Doubt: l.doubt(rec)}
	if row.Chip, err = parseChip(rec.cell(l.chip)); err != nil {
		return row, err
	}
	for _, column := range l.packages {
		name := rec.cell(column)
		if !utf8.ValidString(name) {
			return row, fmt.Errorf("the package %.70q is in an old code page; save the file as CSV UTF-8", name)
		}
		if name != "" {
			row.Packages = append(row.Packages, spaced(name))
		}
	}
	if row.From, err = s.date(rec.cell(l.from.index), l.from); err != nil {
		return row, err
	}
	if row.Until, err = s.end(rec.cell(l.until.index), row.From); err != nil {
		return row, err
	}
	if row.Action, err = senseOf(rec, l.actions); err != nil {
		return row, err
	}
	row.Status, err = senseOf(rec, l.statuses)
	return row, err
}

func spaced(cell string) string { return strings.ReplaceAll(cell, "\u00a0", " ") }

// A dateColumn is where the starts or the ends are, and how they are read.
type dateColumn struct {
	index  int // -1: there is none
	isEnd  bool
	reader dates.Reader
}

type dateCell struct {
	column int
	text   string
}

type dateValue struct {
	time time.Time
	err  error
}

// maxDates is how many dates are remembered. Most exports have only a few.
const maxDates = 1 << 12

// end counts a length from the row's own start.
func (s *Sheet) end(text string, from time.Time) (time.Time, error) {
	if from.IsZero() || !dates.IsLength(text) {
		return s.date(text, s.layout.until)
	}
	reader := s.layout.until.reader
	reader.Begun = from
	return reader.End(text)
}

func (s *Sheet) date(text string, column dateColumn) (time.Time, error) {
	cell := dateCell{column.index, text}
	if cell.text == "" {
		return time.Time{}, nil
	}
	value, known := s.dates[cell]
	if known {
		return value.time, value.err
	}
	if column.isEnd {
		value.time, value.err = column.reader.End(cell.text)
	} else {
		value.time, value.err = column.reader.Start(cell.text)
	}
	if len(s.dates) < maxDates && len(cell.text) < 64 {
		s.dates[dateCell{cell.column, strings.Clone(cell.text)}] = value
	}
	return value.time, value.err
}
