package sheet

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"reflect"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/keyladder/keyladder/internal/format/dates"
	"github.com/keyladder/keyladder/internal/format/textfile"
	"github.com/keyladder/keyladder/klad"
)

// In the cases, <A> and <B> stand for these.
const chipA, chipB = "0123456789abcdef", "00000000123e4567"

var expand = strings.NewReplacer("<A>", chipA, "<B>", chipB, "<UPPER A>", strings.ToUpper(chipA))

func wide(text string, order unicode.Endianness, bom unicode.BOMPolicy) string {
	encoded, _ := unicode.UTF16(order, bom).NewEncoder().String(expand.Replace(text))
	return encoded
}

// All of these say: A in sport, B in Kino für alle.
var goodFiles = map[string]string{
	"no header":            "<A>,sport\n<B>,Kino für alle",
	"header":               "chip,package\n<A>,sport\n<B>,Kino für alle\n",
	"Excel":                "\ufeffChip ID;PACKAGE\r\n<UPPER A>;sport\r\n;\r\n<B>;Kino für alle\r\n;;\r\n\r\n",
	"separator line":       "sep=;\nchip;package\n<A>;sport\n<B>;Kino für alle\n",
	"old Mac":              "chip,package\r<A>,sport\r<B>,Kino für alle\r",
	"UTF-16 with tabs":     wide("chip\tpackage\r\n<A>\tsport\r\n<B>\tKino für alle\r\n", unicode.LittleEndian, unicode.UseBOM),
	"UTF-16 without mark":  wide("<A>,sport\n<B>,Kino für alle\n", unicode.BigEndian, unicode.IgnoreBOM),
	"titles over header":   "Chips,,\nOrders; March, 2026\n\nchip,package\n<A>,sport\n<B>,Kino für alle\n",
	"title without header": "Orders of March;\n<A>;sport\n<B>;Kino für alle\n",
	"other columns":        "name,package,note,chip_id\nM\xfcller,sport,\"two\nlines\",<A>\n\"Doe, J\",Kino für alle,,<B>\n",
	"packages first":       "sport,<A>\nKino\u00a0für alle,<B>\n",
	"another heading":      "Export,20261221\nDecoder,Package\n<A>,sport\n<B>,Kino für alle\n",
	"empty first column":   ",chip,package\n,<A>,sport\n,<B>,Kino für alle\n",
	"kept as text":         "'<A>, \"sport\"\n=\"<B>\",\u00a0Kino für alle \n\x1a",
}

var badFiles = map[string]string{
	"":                                        "empty",
	"PK\x03\x04\x14\x00":                      "workbook",
	"chip,package\n<A>,a\n\n1.23457E+15,a\n":  "line 4: a spreadsheet has turned",
	"1,23457E+15;a\n<A>;a\n":                  "line 1: a spreadsheet has turned",
	"1.2E+105\n<A>\n":                         "line 1: a spreadsheet has turned",
	"chip\n123456789012\n":                    "line 2: a spreadsheet has turned",
	"chip\n\"1,234,567,890,123,450\"\n":       "line 2: a spreadsheet has turned",
	"nonsense,a\n<A>,a\n":                     `line 1: "nonsense" is not a chip id`,
	"0123456789abcdeg\n<A>\n":                 "line 1: \"0123456789abcdeg\" is not",
	"<A>,a\nchip,package\n<B>,a\n":            `line 2: "chip" is not`,
	"chip,package\n,a\n":                      "line 2: the chip id is missing",
	"<A>,a,b\n":                               "line 1: the row has 3 cells",
	"chip,package\n<A>,a,b\n":                 "line 2: the row has 3 cells",
	"<A>,f\xfcr\n":                            "line 1: the package \"f\\xfcr\" is in an old code page",
	"chip,package,note\n<A>,a,\"x\n<B>,a,y\n": "line 2: a quoted cell runs on",
	"chip\nx\n<A>\ny\n":                       "line 4: \"y\" is not",
	"chip 1,chip 2\n<A>,<B>\n":                `line 1: the columns "chip 1" and "chip 2"`,
	"chip,until,End Date\n<A>\n":              "stand for the same thing",
	"chip,until\n<A>,01/02/2030\n":            `line 2: "01/02/2030" is ambiguous`,
	"chip,status\n<A>,pending\n":              `line 2: it is not clear what "pending"`,
}

var everything = Options{Packages: true, Customer: true, Action: true, Dates: &dates.Reader{Zone: time.FixedZone("", 3600)}}

// read returns the good rows of a file, and all its faults.
func read(r io.Reader) (rows []Row, faults error) {
	sheet, err := Open(r, everything)
	if err != nil {
		return nil, err
	}
	for row, err := range sheet.Rows() {
		if faults = errors.Join(faults, err); err == nil {
			rows = append(rows, row)
		}
	}
	return rows, faults
}

func TestReadsFilesAsSpreadsheetsSaveThem(t *testing.T) {
	for name, text := range goodFiles {
		rows, err := read(strings.NewReader(expand.Replace(text)))
		if err != nil {
			t.Errorf("%s: %v", name, err)
			continue
		}
		var got string
		for _, row := range rows {
			got += fmt.Sprintf("%s:%s/", row.Chip, strings.Join(row.Packages, "+"))
		}
		if want := chipA + ":sport/" + chipB + ":Kino für alle/"; got != want {
			t.Errorf("%s: got %q", name, got)
		}
	}
}

func TestNamesTheBadLine(t *testing.T) {
	for text, want := range badFiles {
		if _, err := read(strings.NewReader(expand.Replace(text))); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func TestReadsTheOtherColumns(t *testing.T) {
	newYear := time.Date(2030, 12, 31, 23, 0, 0, 0, time.UTC)
	for text, want := range map[string]Row{
		"chip,package 1,Package 2,package\n<A>,Kids',,b":                      {Packages: []string{"Kids'", "b"}},
		"Customer,chip,Customer No.\nDoe,<A>,007":                             {Customer: "007"},
		"chip;Valid From;end_date\n<A>;1.1.2031;31.12.2030":                   {From: newYear, Until: newYear},
		"chip,expiresAt (UTC)\n<A>,2030-12-31 23:00:00":                       {Until: newYear},
		"chip,action,Status\n<A>,Remove,active":                               {Action: No, Status: Yes},
		"chip,status,cancelled\n<A>,active,TRUE":                              {Status: No},
		"chip,cancelled,state\n<A>,0,TX":                                      {Status: Yes},
		"chip,State\n<A>,Canceled":                                            {Status: No},
		"chip,from,until\n<A>,2030-12-01,+1mo":                                {From: newYear.AddDate(0, 0, -31), Until: newYear},
		"chip,state\n<A>,ON":                                                  {},
		"chip,Termination date\n<A>,2030-12-31":                               {Until: newYear},
		"chip,canceled_at,end\n<A>,2030-01-01,2030-12-31":                     {Until: newYear, Doubt: "canceled_at"},
		"chip,cancel_at_period_end\n<A>,true":                                 {Doubt: "cancel_at_period_end"},
		"chip,cancel_at_period_end\n<A>,false":                                {},
		"chip,Lage\n<A>,expired":                                              {Doubt: "Lage"},
		"chip;Gültig bis\n<A>;31.12.2030":                                     {Doubt: "Gültig bis"},
		"chip,next bill,until\n<A>,2030-01-01,2030-12-31":                     {Until: newYear},
		"chip,order date,phone,newsletter\n<A>,2020-01-01,030-1234-567,false": {},
		"chip,cancelled\n<A>,Cancelled":                                       {Status: No},
	} {
		rows, err := read(strings.NewReader(expand.Replace(text)))
		if err != nil {
			t.Fatalf("%q: %v", text, err)
		}
		got := rows[0]
		got.Line, got.Chip, got.From, got.Until = 0, klad.ChipID{}, got.From.UTC(), got.Until.UTC()
		if !reflect.DeepEqual(got, want) {
			t.Errorf("%q: got %+v", text, got)
		}
	}
}

// endless repeats one byte, and counts how much is taken.
type endless struct {
	b     byte
	taken int
}

func (e *endless) Read(p []byte) (int, error) {
	e.taken += copy(p, bytes.Repeat([]byte{e.b}, len(p)))
	return len(p), nil
}

func TestLongRowIsRefusedUnread(t *testing.T) {
	for _, opening := range []string{"", "chip\n" + strings.Repeat("<A>\n", 40000), "<A>,\""} {
		rest := &endless{b: ','}
		_, err := read(io.MultiReader(strings.NewReader(expand.Replace(opening)), rest))
		if !errors.Is(err, errLongRow) || rest.taken > 3*MaxRow {
			t.Errorf("got %v after %d bytes", err, rest.taken)
		}
	}
}

func TestRounded(t *testing.T) {
	for id, suspect := range map[string]bool{"1234567890123450": true, "1234567890123456": false, "a234567890123450": false} {
		if chip, _ := klad.ParseChipID(id); (Rounded(chip) != nil) != suspect {
			t.Errorf("%s: got %v", id, Rounded(chip))
		}
	}
}

func FuzzRead(f *testing.F) {
	for _, text := range goodFiles {
		f.Add([]byte(expand.Replace(text)))
	}
	for text := range badFiles {
		f.Add([]byte(expand.Replace(text)))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		rows, err := read(bytes.NewReader(data))
		if err != nil {
			return
		}
		text, _ := io.ReadAll(textfile.NewReader(bytes.NewReader(data)))
		text, line := bytes.ToLower(text), 0
		for _, row := range rows {
			if row.Line <= line || !bytes.Contains(text, []byte(row.Chip.String())) {
				t.Fatalf("row %+v after line %d is not in the file", row, line)
			}
			line = row.Line
		}
	})
}
