package dates

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"
)

// months has the names in English, German, French, Spanish, Italian, Portuguese and Dutch.
var months = [...]string{
	"january januar jänner janvier enero gennaio janeiro januari",
	"february februar février fevrier febrero febbraio fevereiro februari",
	"march märz maerz mrz mars marzo março maart mrt",
	"april avril abril aprile",
	"may mai mayo maggio maio mei",
	"june juni juin junio giugno junho",
	"july juli juillet julio luglio julho",
	"august août aout agosto augustus",
	"september septembre septiembre settembre setembro",
	"october oktober octobre octubre ottobre outubro",
	"november novembre noviembre novembro",
	"december dezember décembre decembre diciembre dicembre dezembro",
}

// monthOf returns the one month whose name begins so, or 0.
func monthOf(word string) (month int) {
	for i, names := range months {
		if len(word) >= 3 && strings.Contains(" "+names, " "+word) {
			if month != 0 {
				return 0
			}
			month = i + 1
		}
	}
	return month
}

var (
	token       = regexp.MustCompile(`\d+|\pL+`)
	dateLike    = regexp.MustCompile(`^[\pL\d][\pL\d ./,\-\x{2010}-\x{2015}]*$`)
	compactDate = regexp.MustCompile(`^(\d{4})(\d\d)(\d\d)$`)
	filler      = regexp.MustCompile(`^(st|nd|rd|th|er|of|de|the|年|月|日|(mon|tue|tues|wed|wednes|thu|thur|thurs|fri|sat|satur|sun)(day)?)$`)
	errNoDate   = errors.New("is not a date; " + spelling)
)

// readDate returns the first day of a day or a month, and the day after it, both in UTC.
func (r Reader) readDate(text string) (first, next time.Time, err error) {
	if days, ok := nearDays[text]; ok {
		now := r.Now.In(r.Zone)
		return dayOf(now.Year(), int(now.Month()), now.Day(), days)
	}
	numbers, month, ok := splitDate(compactDate.ReplaceAllString(text, "$1-$2-$3"))
	isYear := func(i int) bool { return len(numbers[i]) == 4 }
	switch {
	case !ok:
	case month != 0 && len(numbers) == 1 && isYear(0):
		return wholeMonth(number(numbers[0]), month)
	case month != 0 && len(numbers) == 1:
		return first, next, errors.New("has no year; " + spelling)
	case month != 0 && len(numbers) == 2 && isYear(0):
		return dayOf(number(numbers[0]), month, number(numbers[1]), 0)
	case month != 0 && len(numbers) == 2:
		return dayOf(year(numbers[1]), month, number(numbers[0]), 0)
	case month != 0:
	case len(numbers) == 2 && isYear(0):
		return wholeMonth(number(numbers[0]), number(numbers[1]))
	case len(numbers) == 3 && isYear(0):
		return dayOf(number(numbers[0]), number(numbers[1]), number(numbers[2]), 0)
	case len(numbers) == 3:
		return r.readYearLast(numbers, text)
	}
	return first, next, errNoDate
}

func splitDate(text string) (numbers []string, month int, ok bool) {
	for _, word := range token.FindAllString(text, -1) {
		switch {
		case word[0] <= '9':
			numbers = append(numbers, word)
		case filler.MatchString(word):
		case month == 0 && monthOf(word) != 0:
			month = monthOf(word)
		default:
			return nil, 0, false
		}
	}
	odd := func(digits string) bool { return len(digits) == 3 || len(digits) > 4 }
	return numbers, month, dateLike.MatchString(text) && !slices.ContainsFunc(numbers, odd)
}

// readYearLast reads 31/12/2030 and 12/31/2030. Dots are used only where the day
// comes first, and without them a short year could stand at either end.
func (r Reader) readYearLast(numbers []string, text string) (first, next time.Time, err error) {
	a, b, y := number(numbers[0]), number(numbers[1]), year(numbers[2])
	order := r.Order
	if order == "" && strings.Contains(text, ".") {
		order = DayFirst
	}
	switch {
	case order == DayFirst:
		return dayOf(y, b, a, 0)
	case order == MonthFirst:
		return dayOf(y, a, b, 0)
	case len(numbers[2]) < 4 && b <= 12 && number(numbers[2]) <= 31:
		return first, next, fmt.Errorf("%w: the year could be first or last", ErrAmbiguous)
	case a > 12 || a == b:
		return dayOf(y, b, a, 0)
	case b > 12 || a == 0 || b == 0:
		return dayOf(y, a, b, 0)
	}
	return first, next, fmt.Errorf("%w: it could be %d %s or %d %s", ErrAmbiguous, a, time.Month(b), b, time.Month(a))
}

func year(digits string) int {
	if len(digits) == 2 {
		return 2000 + number(digits)
	}
	return number(digits)
}

func dayOf(year, month, day, daysLater int) (first, next time.Time, err error) {
	first = time.Date(year, time.Month(month), day, 0, 0, 0, 0, time.UTC)
	if year < 1000 || int(first.Month()) != month || first.Day() != day {
		return first, next, errors.New("is not a day of the calendar; " + spelling)
	}
	return first.AddDate(0, 0, daysLater), first.AddDate(0, 0, daysLater+1), nil
}

func wholeMonth(year, month int) (first, next time.Time, err error) {
	first, _, err = dayOf(year, month, 1, 0)
	return first, first.AddDate(0, 1, 0), err
}
