package dates

import (
	"math/rand/v2"
	"strings"
	"testing"
	"time"
	_ "time/tzdata"
)

func berlin(t testing.TB) Reader {
	zone, err := Zone("Europe/Berlin")
	if err != nil {
		t.Fatal(err)
	}
	return Reader{Zone: zone, Now: time.Date(2030, 1, 31, 12, 0, 0, 0, zone)}
}

// ends has spellings by the moment at which they end, for a reader in Berlin.
var ends = map[string][]string{
	"2030-12-31T23:00:00Z": {
		"2030-12-31", "2030/12/31", "2030.12.31", "20301231", "31.12.2030", "31. 12. 2030", "31.12.30", "31/12/2030", "12/31/2030", "12/31/30", "31-12-2030",
		"31 Dec 2030", "31-DEC-30", "31dec2030", "Dec 31, 2030", "Tuesday, December 31st, 2030", "the 31st of December 2030", "31. Dezember 2030",
		"31 déc. 2030", "31 de diciembre de 2030", "2030-Dec-31", "2030年12月31日", " 31\u00a0Dec  2030 ", "2030-12", "December 2030", "2030-12-31 24:00",
	},
	"2030-07-14T16:00:00Z": {
		"2030-07-14T16:00:00Z", "2030-07-14T18:00:00+02:00", "2030-07-14 18:00:00", "2030-07-14t18:00", "2030-07-14 16:00:00.000+00", "14.7.2030 18:00",
		"7/14/2030 6:00:00 PM", "July 14, 2030 at 6pm", "14 Jul 2030 6 p.m.", "Sun, 14 Jul 2030 16:00:00 GMT", "Sun, 14 Jul 2030 21:30:00 +0530", "20300714T160000Z",
		"2030-07-14 18:00 CEST", "2030-07-14 12:00 America/New_York", "2030-07-14 16:00:00 +0000 UTC", "2030-07-14 13:00 UTC-3", "1910275200", "1910275200000",
		"Sun Jul 14 16:00:00 UTC 2030", "Sun 14 Jul 06:00:00 PM CEST 2030", "Sun Jul 14 2030 18:00:00 GMT+0200 (Central European Summer Time)",
	},
	"2030-02-28T11:00:00Z": {"+1mo", "+28 days", "+4w", "+672h", "28d", "1 month"},
	"2030-02-01T23:00:00Z": {"tomorrow", "01.02.2030", "1 Feb 2030"},
	"2030-10-27T01:30:00Z": {"2030-10-27 02:30 CET"},
	"0001-01-01T00:00:00Z": {"", "Never", "NULL", "9999-12-31", "9999-12-31 23:59:59"},
}

var refused = map[string]string{
	"01/02/2030": "1 February or 2 January", "1-2-2030 18:00": "ambiguous", "30/12/31": "year could be first or last", "47848": "spreadsheet",
	"31/02/2030": "not a day", "2030-13-01": "not a day", "13/13/2030": "not a day", "2030-12-31 25:00": "no such time", "2030-12-31 13:00 pm": "no such time",
	"2030-10-27 02:30": "twice", "2030-03-31 02:30:00": "does not occur", "2030-12-31 18:00 IST": "time zone", "+3m": "minutes or months",
	"soon": "not a date", "31 Dec": "no year", "1 jui 2030": "not a date", "2030": "not a date", "-2030-12-31": "not a date", "2030-12 18:00": "no day",
}

func TestSpellings(t *testing.T) {
	r := berlin(t)
	for want, spellings := range ends {
		for _, text := range spellings {
			if got, err := r.End(text); err != nil || got.UTC().Format(time.RFC3339) != want {
				t.Errorf("%q: got %v, %v, want %s", text, got.UTC(), err, want)
			}
		}
	}
	for text, want := range refused {
		if got, err := r.Start(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, %v, want %q", text, got, err, want)
		}
	}
}

// Santiago changes its clocks at midnight.
func TestEachDayEndsWhereTheNextBegins(t *testing.T) {
	zone, _ := Zone("America/Santiago")
	random := rand.New(rand.NewPCG(1, 2))
	layouts := map[string]Order{time.DateOnly: "", "2/1/2006": DayFirst, "01/02/06": MonthFirst, "Jan 2 2006": "", "02.01.2006": ""}
	for layout, order := range layouts {
		r := Reader{Zone: zone, Order: order}
		for day := time.Date(2024+random.IntN(9), 1, 1, 12, 0, 0, 0, zone); day.YearDay() < 365; day = day.AddDate(0, 0, 1) {
			end, err := r.End(day.Format(layout))
			start, _ := r.Start(day.AddDate(0, 0, 1).Format(layout))
			if err != nil || !end.Equal(start) || end.YearDay() != day.YearDay()+1 || end.Add(-time.Second).YearDay() != day.YearDay() {
				t.Fatalf("%s ends at %v (%v), and the next begins at %v", day.Format(layout), end, err, start)
			}
		}
	}
}

func FuzzRead(f *testing.F) {
	for _, spellings := range ends {
		for _, text := range spellings {
			f.Add(text)
		}
	}
	r := berlin(f)
	f.Fuzz(func(t *testing.T, text string) {
		if p, err := r.read(text); err == nil && (p.next.Before(p.first) || p.next.Sub(p.first) > 32*24*time.Hour) {
			t.Errorf("%q lasts from %v to %v", text, p.first, p.next)
		}
	})
}
