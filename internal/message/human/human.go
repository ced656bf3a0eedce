// Package human writes text and numbers for people, and reads the numbers that
// they type.
package human

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

const hidden = "***"

var (
	urlPassword   = regexp.MustCompile(`(://[^:/@\s\[]*:)\S*@`)
	namedPassword = regexp.MustCompile(`(?i)((?:passphrase|password|passwd)=)('[^']*'|[^&\s"]*)`)
	// Twelve digits make the shortest key; eight catch one that was cut in two.
	keyLike = regexp.MustCompile(`[[:xdigit:]]{8,}|[[:xdigit:]]{2,4}([ :-][[:xdigit:]]{2,4}){2,}`)
)

// Safe makes s fit to print within one line of a terminal. Control codes,
// marks that reverse the direction of writing and invalid UTF-8 become escapes.
func Safe(s string) string {
	var b strings.Builder
	for len(s) > 0 {
		r, size := utf8.DecodeRuneInString(s)
		switch {
		case r == utf8.RuneError && size == 1:
			fmt.Fprintf(&b, `\x%02x`, s[0])
		case unicode.In(r, unicode.Cc, unicode.Bidi_Control, unicode.Zl, unicode.Zp):
			b.WriteString(strings.Trim(strconv.QuoteRuneToASCII(r), "'"))
		default:
			b.WriteRune(r)
		}
		s = s[size:]
	}
	return b.String()
}

// Redact hides the passwords and passphrases of the URLs in s.
func Redact(s string) string {
	s = urlPassword.ReplaceAllString(s, "${1}"+hidden+"@")
	return namedPassword.ReplaceAllString(s, "${1}"+hidden)
}

// RedactArgument is Redact for a word of the command line that is out of place,
// and so may be a key: it also hides every long run of hex digits.
func RedactArgument(s string) string {
	if at := namedPassword.FindStringSubmatchIndex(s); at != nil {
		s = s[:at[3]] // the word is whole, so a passphrase with spaces ends where it does
	}
	return keyLike.ReplaceAllString(Redact(s), hidden)
}

// Count writes n with commas between thousands.
func Count(n uint64) string {
	digits := strconv.FormatUint(n, 10)
	for i := len(digits) - 3; i > 0; i -= 3 {
		digits = digits[:i] + "," + digits[i:]
	}
	return digits
}

// Counted writes "1 chip" or "1,000 chips".
func Counted[N int | uint64](n N, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return Count(uint64(n)) + " " + noun
}

// Bitrate writes a rate with the unit that suits it.
func Bitrate(bitsPerSecond float64) string {
	switch {
	case bitsPerSecond >= 1e9:
		return fmt.Sprintf("%.2f Gbit/s", bitsPerSecond/1e9)
	case bitsPerSecond >= 1e6:
		return fmt.Sprintf("%.1f Mbit/s", bitsPerSecond/1e6)
	}
	return fmt.Sprintf("%.0f kbit/s", bitsPerSecond/1e3)
}

// ParseNumber reads a decimal number, or a hexadecimal one after 0x, of up to 32 bits.
// A leading zero does not make it octal.
func ParseNumber(text string) (uint32, bool) {
	digits, isHex := strings.CutPrefix(strings.ToLower(strings.TrimSpace(text)), "0x")
	base := 10
	if isHex {
		base = 16
	}
	n, err := strconv.ParseUint(digits, base, 32)
	return uint32(n), err == nil
}
