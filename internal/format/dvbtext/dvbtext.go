// Package dvbtext decodes the text fields of DVB service information
// (ETSI EN 300 468, annex A).
package dvbtext

import (
	"strings"
	"unicode"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/korean"
	"golang.org/x/text/encoding/simplifiedchinese"
	"golang.org/x/text/encoding/traditionalchinese"
	utf "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/unicode/norm"
)

// A field's first byte selects its character table, unless it is printable.
const (
	selectLastShort8859 = 0x0B // 0x01 to 0x0B are ISO 8859 parts 5 to 15
	select8859          = 0x10 // two more bytes give the part
	selectUCS2          = 0x11
	selectKSX1001       = 0x12
	selectGB2312        = 0x13
	selectBig5          = 0x14
	selectUTF8          = 0x15
	selectRegistered    = 0x1F // privately registered encodings, mostly compression
)

// DVB's control codes are 0x80 to 0x9F, or the same low bytes after 0xE0 in the two-byte tables.
const (
	lineBreak        = 0x8A
	firstWideControl = 0xE080
	lastWideControl  = 0xE09F
	wideControlBase  = 0xE000
)

const undecodable = string(unicode.ReplacementChar)

var iso8859 = map[byte]encoding.Encoding{
	1: charmap.ISO8859_1, 2: charmap.ISO8859_2, 3: charmap.ISO8859_3, 4: charmap.ISO8859_4,
	5: charmap.ISO8859_5, 6: charmap.ISO8859_6, 7: charmap.ISO8859_7, 8: charmap.ISO8859_8,
	9: charmap.ISO8859_9, 10: charmap.ISO8859_10,
	11: charmap.Windows874, // the same as part 11 outside the control codes
	13: charmap.ISO8859_13, 14: charmap.ISO8859_14, 15: charmap.ISO8859_15, 16: charmap.ISO8859_16,
}

var ucs2 = utf.UTF16(utf.BigEndian, utf.UseBOM)

// Decode returns a text field as one line of UTF-8 in normal form C. Line
// breaks become spaces; other control codes and surrounding spaces are
// removed. What cannot be decoded becomes U+FFFD, and a field with a reserved
// selector is read with the default table.
func Decode(field []byte) string {
	if len(field) == 0 {
		return ""
	}
	return norm.NFC.String(strings.TrimSpace(strings.Map(withoutControl, toUTF8(field))))
}

func toUTF8(field []byte) string {
	selector, text := field[0], field[1:]
	switch {
	case selector >= ' ':
		return fromISO6937(field)
	case selector > 0 && selector <= selectLastShort8859:
		return fromISO8859(selector+4, text)
	case selector == select8859 && len(text) >= 2:
		return fromISO8859(text[1], text[2:])
	case selector == selectKSX1001:
		return convert(korean.EUCKR, withoutWideControls(text))
	case selector == selectGB2312:
		return convert(simplifiedchinese.GBK, withoutWideControls(text))
	case selector == selectBig5 && isNativeBig5(text):
		return convert(traditionalchinese.Big5, text)
	case selector == selectUCS2, selector == selectBig5:
		return convert(ucs2, text)
	case selector == selectUTF8:
		return convert(utf.UTF8BOM, text)
	case selector == selectRegistered:
		return undecodable
	}
	return fromISO6937(text)
}

func convert(table encoding.Encoding, text []byte) string {
	decoded, err := table.NewDecoder().Bytes(text)
	if err != nil {
		return undecodable
	}
	return string(decoded)
}

func fromISO8859(part byte, text []byte) string {
	table, known := iso8859[part]
	if !known {
		return fromISO6937(text)
	}
	// The decoders disagree about 0x80 to 0x9F, so they never see them.
	printable := make([]byte, 0, len(text))
	for _, b := range text {
		if b == lineBreak {
			printable = append(printable, ' ')
		} else if !isControl(b) {
			printable = append(printable, b)
		}
	}
	return convert(table, printable)
}

func isControl(b byte) bool { return b >= 0x80 && b <= 0x9F }

// withoutWideControls takes DVB's control codes out of text in an EUC encoding.
func withoutWideControls(text []byte) []byte {
	kept := make([]byte, 0, len(text))
	for len(text) > 0 {
		size := 1
		if text[0] >= 0x80 && len(text) > 1 {
			size = 2
		}
		switch {
		case size == 1 || text[0] != wideControlBase>>8 || !isControl(text[1]):
			kept = append(kept, text[:size]...)
		case text[1] == lineBreak:
			kept = append(kept, ' ')
		}
		text = text[size:]
	}
	return kept
}

// isNativeBig5 tells the two readings of selector 0x14 apart. The standard
// means Big5's characters coded as UCS-2, but some equipment sends Big5's own
// codes. Those lie where UCS-2 has no Chinese.
func isNativeBig5(text []byte) bool {
	if len(text)%2 != 0 {
		return true
	}
	for i := 0; i < len(text); i += 2 {
		if text[i] >= 0xA1 && text[i] <= 0xF9 && !isControl(text[i+1]) {
			return true
		}
	}
	return false
}

func withoutControl(r rune) rune {
	if r >= firstWideControl && r <= lastWideControl {
		r -= wideControlBase
	}
	switch {
	case r == lineBreak, r == '\n', r == '\t', r == '\u2028', r == '\u2029':
		return ' '
	case unicode.IsControl(r):
		return -1
	}
	return r
}
