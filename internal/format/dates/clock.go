package dates

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"
)

// A clock is a time of day, as it was written.
type clock struct{ hour, minute, second, half, zone string }

var (
	clockAtEnd  = regexp.MustCompile(`(?i)^(.+?)(?:t|,? at |,? )(\d{1,2})(?::(\d\d)(?::(\d\d)(?:[.,]\d+)?)?)? ?([ap]\.?m\b\.?)? ?([a-z+-].*)?$`)
	compact     = regexp.MustCompile(`(?i)^(\d{8})t?(\d\d)(\d\d)(\d\d)(z|[+-]\d+)?$`)
	yearLast    = regexp.MustCompile(`^(\pL+ \pL+ \d\d?|\pL+ \d\d? \pL+) (\d\d?:\d\d.*) (\d{4})$`)
	zoneInWords = regexp.MustCompile(`([+-]\d{4}) \([\pL ]+\)$`)
	offset      = regexp.MustCompile(`(?i)^(?:utc|gmt)?([+-])(\d{1,2}):?([0-5]\d)?(?: \(?[a-z]+\)?)?$`)
)

// inUsualOrder rewrites what date(1) and JavaScript print.
func inUsualOrder(text string) string {
	return zoneInWords.ReplaceAllString(yearLast.ReplaceAllString(text, "$1 $3 $2"), "$1")
}

// cutClock parts a text into its date and its time of day.
func cutClock(text string) (date string, c clock, found bool) {
	if m := compact.FindStringSubmatch(text); m != nil {
		return m[1], clock{m[2], m[3], m[4], "", m[5]}, true
	}
	// A bare number is part of the date, so the search goes on behind it.
	for skipped, rest := "", text; ; {
		m := clockAtEnd.FindStringSubmatch(rest)
		if m == nil {
			return text, c, false
		}
		if m[3] != "" || m[5] != "" {
			return skipped + m[1], clock{m[2], m[3], m[4], strings.ToLower(m[5]), m[6]}, true
		}
		skipped, rest = skipped+rest[:len(m[1])+1], rest[len(m[1])+1:]
	}
}

// on returns the moment on a day, which is given in UTC.
func (c clock) on(day time.Time, zone *time.Location) (time.Time, error) {
	hour, minute, second := number(c.hour), number(c.minute), number(c.second)
	sound := minute < 60 && second < 60 && (hour < 24 || hour == 24 && minute+second == 0)
	if c.half != "" {
		sound, hour = sound && hour >= 1 && hour <= 12, hour%12
		if c.half[0] == 'p' {
			hour += 12
		}
	}
	if !sound {
		return time.Time{}, errors.New("has no such time of day; " + spelling)
	}
	wall := day.Add(time.Duration(hour*3600+minute*60+second) * time.Second)
	if c.zone == "" {
		return inZone(wall, zone)
	}
	if named, err := Zone(c.zone); err == nil {
		return inZone(wall, named)
	}
	// An abbreviation means different things in different lands, so only the reader's own is taken.
	for _, t := range readings(wall, zone) {
		if name, _ := t.Zone(); strings.EqualFold(name, c.zone) {
			return t, nil
		}
	}
	return time.Time{}, fmt.Errorf("has the time zone %.20q, which is unknown or could be several; give an offset, such as +01:00", c.zone)
}

// Zone reads UTC, an offset such as +05:30, or a name such as Europe/Berlin.
func Zone(name string) (*time.Location, error) {
	if slices.Contains([]string{"z", "utc", "gmt"}, strings.ToLower(name)) {
		return time.UTC, nil
	}
	if m := offset.FindStringSubmatch(name); m != nil && number(m[2]) <= 14 {
		return time.FixedZone(name, number(m[1]+"1")*(number(m[2])*3600+number(m[3])*60)), nil
	}
	if strings.Contains(name, "/") {
		if zone, err := time.LoadLocation(name); err == nil {
			return zone, nil
		}
	}
	return nil, errors.New("give UTC, an offset such as +05:30, or a name such as Europe/Berlin")
}

// readings returns the moments at which the clocks of a zone show wall: none or two when they are changed.
func readings(wall time.Time, zone *time.Location) (moments []time.Time) {
	for _, near := range [...]time.Duration{-24 * time.Hour, 24 * time.Hour} {
		_, ahead := wall.Add(near).In(zone).Zone()
		t := wall.Add(-time.Duration(ahead) * time.Second).In(zone)
		if _, then := t.Zone(); then == ahead && !slices.ContainsFunc(moments, t.Equal) {
			moments = append(moments, t)
		}
	}
	return moments
}

func inZone(wall time.Time, zone *time.Location) (time.Time, error) {
	switch moments := readings(wall, zone); len(moments) {
	case 0:
		return time.Time{}, errors.New("does not occur, because the clocks go forward then; give another time, or an offset such as +01:00")
	case 1:
		return moments[0], nil
	}
	return time.Time{}, errors.New("occurs twice, because the clocks go back then; add an offset, such as +01:00")
}

// midnight is the first moment of a day, also where the clocks skip 00:00.
func midnight(day time.Time, zone *time.Location) time.Time {
	if moments := readings(day, zone); len(moments) > 0 {
		return moments[0]
	}
	_, ahead := day.Add(-24 * time.Hour).In(zone).Zone()
	return day.Add(-time.Duration(ahead) * time.Second).In(zone)
}
