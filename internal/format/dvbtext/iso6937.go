package dvbtext

import "strings"

const firstUpper = 0xA0

// upperHalf is the default table from 0xA0 up: ISO 6937 with the euro sign.
// Row 0xC0 holds the diacritics, as combining marks.
var upperHalf = []rune("" +
	"\u00A0¡¢£€¥\uFFFD§¤‘“«←↑→↓" +
	"°±²³×µ¶·÷’”»¼½¾¿" +
	"\uFFFD\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u0308\u030A\u0327\u0332\u030B\u0328\u030C" +
	"—¹®©™♪¬¦\uFFFD\uFFFD\uFFFD\uFFFD⅛⅜⅝⅞" +
	"ΩÆĐªĦ\uFFFDĲĿŁØŒºÞŦŊŉ" +
	"ĸæđðħıĳŀłøœßþŧŋ\u00AD")

// spacingAccents are what the diacritics 0xC1 to 0xCF mean before a space.
var spacingAccents = []rune("`´^~¯˘˙¨¨˚¸_˝˛ˇ")

const (
	firstDiacritic = 0xC1
	lastDiacritic  = 0xCF
	acute          = 0xC2
)

// fromISO6937 decodes the default table. There a diacritic comes before its
// letter, and in Unicode after it.
func fromISO6937(text []byte) string {
	var out strings.Builder
	var diacritic byte
	for _, b := range text {
		switch {
		case b >= firstDiacritic && b <= lastDiacritic:
			diacritic = b
			continue
		case diacritic == 0:
			out.WriteRune(iso6937Rune(b))
		case b == ' ':
			out.WriteRune(spacingAccents[diacritic-firstDiacritic])
		case diacritic == acute && b == 'g':
			out.WriteRune('ģ') // its cedilla is drawn above, and so is coded as an acute
		default:
			out.WriteRune(iso6937Rune(b))
			out.WriteRune(iso6937Rune(diacritic))
		}
		diacritic = 0
	}
	return out.String()
}

func iso6937Rune(b byte) rune {
	if b < firstUpper {
		return rune(b)
	}
	return upperHalf[b-firstUpper]
}
