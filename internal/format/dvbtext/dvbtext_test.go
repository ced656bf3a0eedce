package dvbtext

import (
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
)

var cases = []struct{ name, field, want string }{
	{"empty", "", ""},
	{"selector alone", "\x15", ""},
	{"ASCII", "BBC One HD", "BBC One HD"},
	{"diacritics", "T\xC2el\xC2e \xCFCesk\xC2a \xC8Osterreich", "Télé Česká Österreich"},
	{"letters of the default table", "\xE8\xC2od\xC2z \xFB \xA4", "Łódź ß €"},
	{"Latvian g", "\xC2g", "ģ"},
	{"accent alone", "a\xC2 b", "a´b"},
	{"accent with no letter", "ab\xC2", "ab"},
	{"emphasis and line break", "\x86Das\x87 Erste\x8AHD", "Das Erste HD"},
	{"padding", " Arte \x00\x00", "Arte"},
	{"escape sequence", "A\x1B[2J\x9B\x07B", "A[2JB"},
	{"8859-5", "\x01\xBF\xD5\xE0\xD2\xEB\xD9", "Первый"},
	{"8859-7", "\x03\x86\xC5\xD1\xD4\x87\x8A1", "ΕΡΤ 1"},
	{"8859-9", "\x05T\xFCrk\xE7e \xDD", "Türkçe İ"},
	{"8859-11", "\x07\xE4\xB7\xC2\x85", "ไทย"},
	{"8859-15", "\x0BCh\xE9rie \xA4", "Chérie €"},
	{"8859-2 by number", "\x10\x00\x02\xA3\xF3d\xBC", "Łódź"},
	{"8859 cut short", "\x10\x00", ""},
	{"8859-12 does not exist", "\x08News", "News"},
	{"UCS-2", "\x11\xE0\x86\x04\x1C\x04\x38\x04\x40\xE0\x8A\x00\x32", "Мир 2"},
	{"UCS-2 cut short", "\x11\x00A\x00", "A\uFFFD"},
	{"KS X 1001", "\x12KBS\xE0\x8A\xC7\xD1\xB1\xB9", "KBS 한국"},
	{"GB2312", "\x13\xE0\x86\xD6\xD0\xCE\xC4\xE0\x871", "中文1"},
	{"Big5 as UCS-2", "\x14\x51\x6C\x89\x96\xE0\x87", "公視"},
	{"Big5 in its own codes", "\x14\xA4\xA4\xA4\xE5", "中文"},
	{"UTF-8, composed", "\x15\uFEFFTe\u0301le\u0301\uE08A1\u0086", "Télé 1"},
	{"broken UTF-8", "\x15a\xFFb", "a\uFFFDb"},
	{"compressed", "\x1F\x01\x93\x27", "\uFFFD"},
	{"reserved selector", "\x0CNews", "News"},
}

func TestDecode(t *testing.T) {
	for _, c := range cases {
		if got := Decode([]byte(c.field)); got != c.want {
			t.Errorf("%s: got %q, want %q", c.name, got, c.want)
		}
	}
}

func FuzzDecode(f *testing.F) {
	for _, c := range cases {
		f.Add([]byte(c.field))
	}
	f.Fuzz(func(t *testing.T, field []byte) {
		text := Decode(field)
		if !utf8.ValidString(text) || strings.ContainsFunc(text, unicode.IsControl) || !norm.NFC.IsNormalString(text) {
			t.Errorf("Decode(%q) = %q, which is not printable UTF-8 in normal form", field, text)
		}
	})
}
