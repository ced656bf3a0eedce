// Package sheet reads lists of chips, packages and dates from CSV files, as billing
// systems write them and as spreadsheets save them. It holds one row at a time.
package sheet

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"iter"

	"github.com/keyladder/keyladder/internal/format/dates"
	"github.com/keyladder/keyladder/internal/format/textfile"
)

// The limits of a file and of a row.
const (
	MaxSize = 256 << 20
	MaxRow  = 256 << 10
)

var errTooLarge = fmt.Errorf("the file is larger than %d MiB; leave out the columns that are not needed, or split it", MaxSize>>20)

// Options say which columns are read besides the chip.
type Options struct {
	Packages, Customer, Action bool
	// Dates, if it is set, reads the columns that say when a row holds: its start, end and status.
	Dates *dates.Reader
}

// A Sheet is an open file.
type Sheet struct {
	Titles []int // the lines that were passed over although no header follows them

	layout layout
	text   io.Reader
	dates  map[dateCell]dateValue
}

// A RowError is the fault of one row, after which the others can still be read.
type RowError struct {
	Line int
	Err  error
}

func (e *RowError) Error() string { return fmt.Sprintf("line %d: %v", e.Line, e.Err) }
func (e *RowError) Unwrap() error { return e.Err }

// Open finds out from the first rows where the columns are.
func Open(r io.Reader, options Options) (*Sheet, error) {
	if file, ok := r.(fs.File); ok {
		if info, err := file.Stat(); err == nil && info.Size() > MaxSize {
			return nil, errTooLarge
		}
	}
	text := textfile.NewReader(&bounded{r: r, left: MaxSize, err: errTooLarge})
	head, err := io.ReadAll(io.LimitReader(text, 2*MaxRow))
	switch {
	case err != nil:
		return nil, err
	case bytes.HasPrefix(head, []byte("PK\x03\x04")), bytes.HasPrefix(head, []byte("\xd0\xcf\x11\xe0")):
		return nil, errors.New("this is a workbook, not a CSV file; save it as CSV UTF-8")
	case bytes.IndexByte(head, 0) >= 0:
		return nil, errors.New("this is not text in UTF-8 or UTF-16; save it as CSV UTF-8")
	}
	shape, err := findLayout(head, options)
	if err != nil {
		return nil, err
	}
	return &Sheet{
		Titles: shape.titles, layout: shape, dates: map[dateCell]dateValue{},
		text: bufio.NewReaderSize(io.MultiReader(bytes.NewReader(head), text), 64<<10),
	}, nil
}

// HasPackages reports whether the header names a column of packages.
func (s *Sheet) HasPackages() bool { return s.layout.headed && len(s.layout.packages) > 0 }

// Unread returns the headings of the columns that are passed over.
func (s *Sheet) Unread() (headings []string) {
	for _, column := range s.layout.unread {
		headings = append(headings, column.heading)
	}
	return headings
}

// HasCustomers reports whether the header names a column of customers.
func (s *Sheet) HasCustomers() bool { return s.layout.customer >= 0 }

// Rows yields each row or its [RowError], once. Any other error is the last.
func (s *Sheet) Rows() iter.Seq2[Row, error] {
	return func(yield func(Row, error) bool) {
		for rec, err := range records(s.text, s.layout.separator) {
			var row Row
			if err == nil && rec.line < s.layout.firstLine {
				continue
			} else if err == nil {
				if row, err = s.row(rec); err != nil {
					err = &RowError{rec.line, err}
				}
			}
			if !yield(row, err) {
				return
			}
		}
	}
}

// bounded fails once more than a number of bytes have been read.
type bounded struct {
	r    io.Reader
	left int
	err  error
}

func (b *bounded) Read(p []byte) (int, error) {
	n, err := b.r.Read(p)
	if b.left -= n; b.left < 0 {
		return n, b.err
	}
	return n, err
}
