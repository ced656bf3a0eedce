package sheet

import (
	"bytes"
	"errors"
	"slices"
)

// A layout says where in a file the columns are, with -1 for one that is missing.
type layout struct {
	separator         rune
	headed            bool
	firstLine         int
	width             int // the most cells in a row: one more may be a second package, which must not get lost
	chip, customer    int
	packages          []int
	from, until       dateColumn
	actions, statuses []senseColumn
	titles            []int
	unread            []unreadColumn
}

// maxPreamble is how many rows may come before the header.
const maxPreamble = 20

// findLayout tries each separator on the first rows and keeps the one that makes most sense.
func findLayout(text []byte, options Options) (best layout, fault error) {
	most := -1
	for _, separator := range ",;\t|" {
		var head []record
		for rec, err := range records(bytes.NewReader(text), separator) {
			if err != nil && len(head) == 0 {
				return best, err
			}
			if err != nil || len(head) > maxPreamble {
				break
			}
			head = append(head, rec)
		}
		found := layout{separator: separator, customer: -1, from: dateColumn{index: -1}, until: dateColumn{index: -1}}
		evidence, err := found.read(head, options)
		if evidence > most {
			best, fault, most = found, err, evidence
		}
	}
	if best.firstLine == 0 {
		return best, errors.New("the file is empty; export it again")
	}
	return best, fault
}

// read returns how many of the rows make sense in the layout that it finds.
func (l *layout) read(head []record, options Options) (evidence int, err error) {
	if rec, chips, ok := findHeader(head); ok {
		evidence, err = 1, l.readHeader(rec, chips, options)
	} else {
		l.readPositions(head, options)
	}
	for _, rec := range head {
		if isChip(rec.cell(l.chip)) {
			evidence++
		}
	}
	return evidence, err
}

// findHeader takes the last header above the first chip, since a title may be
// "Chips" too. If only the packages have a heading, the chips show by themselves.
func findHeader(head []record) (found record, chips int, ok bool) {
	for _, rec := range head {
		if chips = slices.IndexFunc(rec.cells, isChip); chips >= 0 {
			return found, chips, ok
		}
		h := header{record: rec, taken: map[int]bool{}}
		if h.first(chipHeading) >= 0 || h.first(packageHeading) >= 0 && len(rec.cells) > 1 {
			found, ok = rec, true
		}
	}
	return found, -1, ok
}

// readPositions is for a file without a header. Only a lone cell that is
// nothing like a chip id passes for a title, so a bad first row is not skipped.
func (l *layout) readPositions(head []record, options Options) {
	l.width = 2
	for i, rec := range head {
		l.firstLine = rec.line
		if slices.IndexFunc(rec.cells, isChip) == 1 {
			l.chip = 1
		}
		if len(rec.cells) > 1 || resemblesChip(rec.cells[0]) || rec.swallowsRows() || i == len(head)-1 {
			break
		}
		l.titles = append(l.titles, rec.line)
	}
	if options.Packages {
		l.packages = []int{1 - l.chip}
	}
}
