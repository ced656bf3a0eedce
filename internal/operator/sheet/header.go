package sheet

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/keyladder/keyladder/internal/format/dates"
)

// Headings are matched whatever their case, spaces, digits and punctuation.
var (
	chipHeading      = regexp.MustCompile(`^chip(id)?s?$`)
	packageHeading   = regexp.MustCompile(`^(first|second|third|extra|other|additional)?package(name|[a-h]|s)?$`)
	referenceHeading = regexp.MustCompile(`^(customer|subscriber|account|client|cust)(id|ref|reference|no|nr|number|code)$`)
	customerHeading  = regexp.MustCompile(`^(customer|subscriber|account|reference|ref)$`)
	fromHeading      = dateHeading(`from|start|starts|starting|begin|begins|activation|notbefore`)
	untilHeading     = dateHeading(`until|till|to|through|thru|end|ends|ending|stop|expiry|expire|expires|expiration|notafter`)
	cancelledHeading = dateHeading(`ended|expired|cancel|cancell?ed|cancell?ation|termination|terminated|deactivation|disconnect|disconnection`)
	actionHeading    = regexp.MustCompile(`^(action|operation|op|command)$`)
	statusHeading    = regexp.MustCompile(`^(subscription|account|customer|billing|payment|contract|is)?(status|active|enabled)$|^subscriptionstate$`)
	stateHeading     = regexp.MustCompile(`^state$`)
	lapseHeading     = regexp.MustCompile(`^(is)?(cancell?ed|expired|suspended|inactive|disabled|deleted|terminated)$`)
)

func dateHeading(words string) *regexp.Regexp {
	const filler = `(date|time|timestamp|day|at|on|of|valid|validity|active|effective|paid|subscription|subscribed|entitlement|entitled|contract|service|period|current|billing|utc)*`
	return regexp.MustCompile(`^` + filler + `(` + words + `)` + filler + `$`)
}

func squash(heading string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, heading)
}

// A header hands out its columns by their headings.
type header struct {
	record
	taken map[int]bool
	fault error
}

func (h *header) all(heading *regexp.Regexp) (columns []int) {
	for i, cell := range h.cells {
		if !h.taken[i] && heading.MatchString(squash(cell)) {
			columns, h.taken[i] = append(columns, i), true
		}
	}
	return columns
}

// one returns -1 if there is no such column. Of two it does not choose.
func (h *header) one(heading *regexp.Regexp) int {
	columns := append(h.all(heading), -1)
	if len(columns) > 2 {
		h.fault = &RowError{h.line, fmt.Errorf("the columns %.40q and %.40q stand for the same thing; rename or delete one", h.cells[columns[0]], h.cells[columns[1]])}
	}
	return columns[0]
}

func (h *header) first(headings ...*regexp.Regexp) int {
	for _, heading := range headings {
		for i, cell := range h.cells {
			if heading.MatchString(squash(cell)) {
				h.taken[i] = true
				return i
			}
		}
	}
	return -1
}

func (h *header) dates(heading *regexp.Regexp, reader dates.Reader) dateColumn {
	column := dateColumn{index: h.one(heading), isEnd: heading != fromHeading, reader: reader}
	if strings.Contains(squash(h.cell(column.index)), "utc") {
		column.reader.Zone = time.UTC
	}
	return column
}

func (h *header) senses(heading *regexp.Regexp) (columns []senseColumn) {
	for _, i := range h.all(heading) {
		columns = append(columns, senseColumn{i, h.cells[i], heading == lapseHeading, heading == stateHeading})
	}
	return columns
}

// readHeader finds the columns that the options ask for. chips is where they were seen, or -1.
func (l *layout) readHeader(rec record, chips int, options Options) error {
	h := &header{record: rec, taken: map[int]bool{}}
	l.headed, l.firstLine, l.width = true, rec.line+1, len(rec.cells)
	if l.chip = h.one(chipHeading); l.chip < 0 {
		l.chip = chips
	}
	if l.chip < 0 && !packageHeading.MatchString(squash(rec.cells[0])) {
		l.chip = 0
	}
	if h.taken[l.chip] = true; options.Packages {
		l.packages = h.all(packageHeading)
	}
	if options.Customer {
		l.customer = h.first(referenceHeading, customerHeading)
	}
	if options.Action {
		l.actions = h.senses(actionHeading)
	}
	if options.Dates != nil {
		l.from, l.until = h.dates(fromHeading, *options.Dates), h.dates(untilHeading, *options.Dates)
		l.statuses = slices.Concat(h.senses(statusHeading), h.senses(stateHeading), h.senses(lapseHeading))
		// Beside an end, this is the day on which the customer gave notice.
		if l.until.index < 0 {
			l.until = h.dates(cancelledHeading, *options.Dates)
		}
	}
	for i, cell := range rec.cells {
		if !h.taken[i] && cell != "" {
			l.unread = append(l.unread, newUnreadColumn(i, cell))
		}
	}
	return h.fault
}
