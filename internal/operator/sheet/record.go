package sheet

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"iter"
	"slices"
	"strings"
	"unicode"
)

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

var errLongRow = fmt.Errorf("a row is longer than %d KiB; check that this is a CSV file, and that its quotes are closed", MaxRow>>10)

// records ends at the first error, which can only be one of reading or of size.
func records(text io.Reader, separator rune) iter.Seq2[record, error] {
	return func(yield func(record, error) bool) {
		row := &bounded{r: text, err: errLongRow}
		reader := csv.NewReader(row)
		reader.Comma, reader.FieldsPerRecord, reader.LazyQuotes = separator, -1, true
		reader.TrimLeadingSpace = separator != '\t'
		for line := 0; ; {
			row.left = MaxRow
			cells, err := reader.Read()
			if errors.Is(err, io.EOF) {
				return
			}
			if errors.Is(err, errLongRow) {
				err = fmt.Errorf("line %d: %w", line+1, err)
			}
			if err != nil {
				yield(record{}, err)
				return
			}
			for i := range cells {
				cells[i] = trim(cells[i])
			}
			for len(cells) > 0 && cells[len(cells)-1] == "" {
				cells = cells[:len(cells)-1]
			}
			line, _ = reader.FieldPos(0)
			if len(cells) > 0 && !yield(record{line, cells}, nil) {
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
	if quoted, ok := strings.CutPrefix(cell, "'"); ok {
		return strings.TrimSuffix(quoted, "'")
	}
	return cell
}
