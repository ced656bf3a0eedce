package sheet

import (
	"bytes"
	"errors"
	"slices"
	"strings"
	"unicode"

	utf16 "golang.org/x/text/encoding/unicode"
)

// decode returns the file with LF line ends, and in UTF-8 if it was in UTF-16.
func decode(data []byte) ([]byte, error) {
	if bytes.HasPrefix(data, []byte("PK\x03\x04")) || bytes.HasPrefix(data, []byte("\xd0\xcf\x11\xe0")) {
		return nil, errors.New("this is a workbook, not a CSV file; save it as CSV UTF-8")
	}
	if order, wide := utf16Order(data); wide {
		var err error
		if data, err = utf16.UTF16(order, utf16.IgnoreBOM).NewDecoder().Bytes(data); err != nil {
			return nil, err
		}
	}
	if bytes.IndexByte(data, 0) >= 0 {
		return nil, errors.New("this is not text in UTF-8 or UTF-16; save it as CSV UTF-8")
	}
	data = bytes.TrimSuffix(bytes.TrimLeft(data, "\ufeff"), []byte("\x1a")) // DOS ends a file with ^Z
	if bytes.IndexByte(data, '\r') >= 0 {
		data = bytes.ReplaceAll(bytes.ReplaceAll(data, []byte("\r\n"), []byte("\n")), []byte("\r"), []byte("\n"))
	}
	return data, nil
}

func utf16Order(data []byte) (order utf16.Endianness, wide bool) {
	switch {
	case len(data) < 2:
	case data[0] == 0xFF && data[1] == 0xFE, data[0] != 0 && data[1] == 0:
		return utf16.LittleEndian, true
	case data[0] == 0xFE && data[1] == 0xFF, data[0] == 0 && data[1] != 0:
		return utf16.BigEndian, true
	}
	return order, false
}

// A layout says where in a file the chips and packages are.
type layout struct {
	separator                 rune
	firstLine                 int
	chipColumn, packageColumn int // -1: there is none
	width                     int // the most cells in a row: one more may be a second package, which must not get lost
	titles                    []int
	evidence                  int
}

// maxPreamble is how many rows may come before the header.
const maxPreamble = 20

// findLayout tries each separator on the first rows and keeps the one that makes most sense.
func findLayout(text []byte) layout {
	best := layout{evidence: -1}
	for _, separator := range ",;\t|" {
		var head []record
		for rec := range records(text, separator) {
			if head = append(head, rec); len(head) > maxPreamble {
				break
			}
		}
		found, ok := layoutByHeader(head)
		if !ok {
			found = layoutByPosition(head)
		}
		for _, rec := range head {
			if isChip(rec.cell(found.chipColumn)) {
				found.evidence++
			}
		}
		if found.separator = separator; found.evidence > best.evidence {
			best = found
		}
	}
	return best
}

// layoutByHeader takes the last header above the first chip, since a title may
// be "Chips" too. If only the packages have a heading, the chips show by themselves.
func layoutByHeader(head []record) (found layout, ok bool) {
	for _, rec := range head {
		if firstChip := slices.IndexFunc(rec.cells, isChip); firstChip >= 0 {
			if found.chipColumn < 0 {
				found.chipColumn = firstChip
			}
			break
		}
		chips, packages := column(rec, "chip", "chipid", "chips", "chipids"), column(rec, "package", "packagename", "packages")
		if chips >= 0 || packages >= 0 && len(rec.cells) > 1 {
			found, ok = layout{firstLine: rec.line + 1, chipColumn: chips, packageColumn: packages, width: len(rec.cells), evidence: 1}, true
		}
	}
	if found.chipColumn < 0 && found.packageColumn != 0 {
		found.chipColumn = 0
	}
	return found, ok
}

// column finds a heading whatever its case, spaces and punctuation.
func column(rec record, headings ...string) int {
	return slices.IndexFunc(rec.cells, func(cell string) bool {
		return slices.Contains(headings, strings.Map(func(r rune) rune {
			if unicode.IsLetter(r) {
				return unicode.ToLower(r)
			}
			return -1
		}, cell))
	})
}

// layoutByPosition is for a file without a header. Only a lone cell that is
// nothing like a chip id passes for a title, so a bad first row is not skipped.
func layoutByPosition(head []record) layout {
	found := layout{chipColumn: 0, packageColumn: 1, width: 2}
	for i, rec := range head {
		found.firstLine = rec.line
		if slices.IndexFunc(rec.cells, isChip) == 1 {
			found.chipColumn, found.packageColumn = 1, 0
		}
		if len(rec.cells) > 1 || resemblesChip(rec.cells[0]) || rec.swallowsRows() || i == len(head)-1 {
			break
		}
		found.titles = append(found.titles, rec.line)
	}
	return found
}
