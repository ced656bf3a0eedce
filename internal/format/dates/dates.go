// Package dates reads dates and times as people and billing systems spell them,
// and refuses those that could mean two things.
package dates

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
)

// An Order says how to read a date such as 01/02/2030.
type Order string

// The orders. With the zero value, a date that needs one is refused.
const (
	DayFirst   Order = "dmy"
	MonthFirst Order = "mdy"
)

// ErrAmbiguous matches the error for a date that an [Order] would settle.
var ErrAmbiguous = errors.New("is ambiguous")

// A Reader holds what a spelling may leave open.
type Reader struct {
	Zone  *time.Location // of a time without an offset; default: the machine's
	Order Order
	Now   time.Time // what "today" and "+30d" count from; default: the present
	Begun time.Time // what an end such as "+30d" counts from instead, if it is set
	Past  bool      // a length without a sign, such as "30d", is that long ago
}

// IsLength reports whether a text is like "+30d", and so depends on what it counts from.
func IsLength(text string) bool {
	return len(text) < maxLength && relative.MatchString(strings.ToLower(strings.TrimSpace(text)))
}

// Start reads the time at which something begins. A day begins at its midnight.
// A text that is empty or says "none" gives the zero time.
func (r Reader) Start(text string) (time.Time, error) {
	p, err := r.read(text)
	return p.first, err
}

// End reads the time at which something is over. A day is included, and so ends at
// the next midnight. "never" and the last day of 9999 give the zero time.
func (r Reader) End(text string) (time.Time, error) {
	if !r.Begun.IsZero() && IsLength(text) {
		r.Now = r.Begun
	}
	p, err := r.read(text)
	if p.next.UTC().Year() > 9999 || p.first.Year() == 9999 {
		return time.Time{}, err
	}
	return p.next, err
}

// A period is a day or a month, or a moment, whose two sides are the same.
type period struct{ first, next time.Time }

func instant(t time.Time) period { return period{t, t} }

var (
	noDate = []string{"", "-", "none", "never", "open", "forever", "unlimited", "null", `\n`, "n/a", "0000-00-00", "0000-00-00 00:00:00", "infinity"}

	relative = regexp.MustCompile(`^([+-]?\d{1,6}) ?(s|secs?|seconds?|mins?|minutes?|m|h|hours?|d|days?|w|weeks?|mo|months?|y|years?)$`)
	unixTime = regexp.MustCompile(`^@?(\d{10})(\d{3}|\.\d+)?$`)
	serial   = regexp.MustCompile(`^\d{5}([.,]\d+)?$`)
	nearDays = map[string]int{"yesterday": -1, "today": 0, "tomorrow": 1}
)

// maxLength spares the long dates of an export the test for a length.
const maxLength = len("+100000 seconds") + 1

const spelling = "write it as 2030-12-31, or as 2030-12-31 18:00"

func (r Reader) read(text string) (p period, err error) {
	r.Zone = cmp.Or(r.Zone, time.Local)
	// An export may have a million of these.
	if t, err := time.Parse(time.RFC3339, text); err == nil {
		return instant(t), nil
	}
	if wall, err := time.Parse(time.DateTime, text); err == nil {
		t, err := inZone(wall, r.Zone)
		return instant(t), quoting(text, err)
	}
	if r.Now.IsZero() {
		r.Now = time.Now()
	}
	p, err = r.readWords(strings.Join(strings.Fields(text), " "))
	return p, quoting(text, err)
}

func quoting(text string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%.50q %w", text, err)
}

func (r Reader) readWords(text string) (period, error) {
	lower := strings.ToLower(text)
	switch {
	case slices.Contains(noDate, lower):
		return period{}, nil
	case lower == "now":
		return instant(r.Now), nil
	case serial.MatchString(text):
		return period{}, errors.New("is a spreadsheet's number for a date; format that column as dates, and save it again")
	}
	if m := relative.FindStringSubmatch(lower); m != nil {
		if r.Past && unicode.IsDigit(rune(m[1][0])) {
			m[1] = "-" + m[1]
		}
		return r.fromNow(number(m[1]), m[2])
	}
	if m := unixTime.FindStringSubmatch(text); m != nil {
		seconds, _ := strconv.ParseInt(m[1], 10, 64) // ten digits fit
		return instant(time.Unix(seconds, 0)), nil
	}
	dateText, c, hasClock := cutClock(inUsualOrder(text))
	first, next, err := r.readDate(strings.ToLower(dateText))
	switch {
	case err != nil:
		return period{}, err
	case !hasClock:
		return period{midnight(first, r.Zone), midnight(next, r.Zone)}, nil
	case next.Sub(first) > 24*time.Hour:
		return period{}, errors.New("has a time but no day; " + spelling)
	}
	t, err := c.on(first, r.Zone)
	return instant(t), err
}

// number reads what a pattern has shown to be a few digits, or nothing.
func number(digits string) int {
	n, _ := strconv.Atoi(digits)
	return n
}

func (r Reader) fromNow(n int, unit string) (period, error) {
	now := r.Now.In(r.Zone)
	switch {
	case unit == "m":
		return period{}, errors.New("could be minutes or months; write min or mo")
	case unit[0] == 's':
		now = now.Add(time.Duration(n) * time.Second)
	case strings.HasPrefix(unit, "mi"):
		now = now.Add(time.Duration(n) * time.Minute)
	case unit[0] == 'h':
		now = now.Add(time.Duration(n) * time.Hour)
	case unit[0] == 'd':
		now = now.AddDate(0, 0, n)
	case unit[0] == 'w':
		now = now.AddDate(0, 0, 7*n)
	case unit[0] == 'm':
		now = addMonths(now, n)
	default:
		now = addMonths(now, 12*n)
	}
	return instant(now), nil
}

// addMonths stops at the last day of a month that is too short.
func addMonths(t time.Time, months int) time.Time {
	later := t.AddDate(0, months, 0)
	if later.Day() != t.Day() {
		return later.AddDate(0, 0, -later.Day())
	}
	return later
}
