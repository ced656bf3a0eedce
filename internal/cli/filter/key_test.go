package filter

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"strings"
	"testing"

	"github.com/spf13/pflag"
	"golang.org/x/text/encoding/unicode"

	"github.com/keyladder/keyladder/internal/cli"
)

const (
	csaKey = "0123456989abcd01"
	aesKey = "00112233445566778899aabbccddeeff"
)

func TestFixedKey(t *testing.T) {
	for _, test := range []struct{ args, want string }{
		{"--cw 0123456789ABCDEF", "0123456789abcdef 0 0000"},
		{"--cw 0x01:23:45:69:89:AB:CD:01", csaKey + " 0 0000"},
		{"--cw 01234589abcd", csaKey + " 0 2600"},
		{"--biss --cw " + csaKey, csaKey + " 0 2600"},
		{"--algorithm IDSA --cw " + aesKey, aesKey + " 4 0000"},
		{"--biss --cw " + aesKey, aesKey + " 3 2602"},
		{"--cw 85e813540f0ab405 --biss-id 12695bc9b7b7f8", "0118b3cc1159b721 0 2600"},
		{"--cw 69c4e0d86a7b0430d8cdb78070b4c55a --biss-id 000102030405060708090a0b0c0d0e0f", aesKey + " 3 2602"},

		{"--cw=", "is empty"},
		{"--cw 0123456989abcd0", "has 15 digits"},
		{"--cw 0123456989abcd", "has 14 digits"},
		{"--cw 0123456989abcd0O", "not a hex digit"},
		{"--cw " + csaKey + "," + csaKey, "more than one word"},
		{"--algorithm cissa --cw " + csaKey, "too short for cissa"},
		{"--algorithm csa48 --cw " + aesKey, "too long for csa48"},
		{"--biss --cw 0123456789abcdef", "checksum bytes are wrong"},
		{"--biss --algorithm idsa --cw " + aesKey, "BISS2 scrambles with cissa"},
		{"--biss", "needs a session word"},
		{"--biss-id 12695bc9b7b7f8 --cw " + aesKey, "do not fit together"},
		{"--cw-file " + csaKey, "takes the name of a file"},
		{"--cw-file x --cw " + csaKey, "both given"},
	} {
		f := New(Description{}, func(*pflag.FlagSet) {})
		if err := f.Flags.Parse(strings.Fields(test.args)); err != nil {
			t.Fatal(err)
		}
		key, err := f.FixedKey()
		got := fmt.Sprintf("%x %d %04x", key.CW, key.Algorithm, key.SystemID)
		if err != nil {
			if got = err.Error(); cli.Status(err) != cli.StatusUsage || strings.Contains(got, "0123") || strings.Contains(got, "0011") {
				t.Errorf("%s: %q is not wrong usage, or quotes the key", test.args, got)
			}
		}
		if !strings.Contains(got, test.want) {
			t.Errorf("%s: got %q, want %q", test.args, got, test.want)
		}
	}
}

func keyFiles() []string {
	files := []string{
		csaKey, "\ufeff" + csaKey + "\r\n\r\n", "\r" + csaKey + "\r", "# Télé 5\n\t0X" + strings.ToUpper(csaKey) + " # since May\n",
		"01 23 45 69\u00a089 AB CD 01\n", `"` + csaKey + `"`, "# T\xe9l\xe9\n" + csaKey,
	}
	for _, order := range []unicode.Endianness{unicode.LittleEndian, unicode.BigEndian} {
		for _, mark := range []unicode.BOMPolicy{unicode.UseBOM, unicode.IgnoreBOM} {
			wide, _ := unicode.UTF16(order, mark).NewEncoder().String(csaKey + "\r\n")
			files = append(files, wide)
		}
	}
	return files
}

func TestKeyFileHoweverItWasSaved(t *testing.T) {
	for _, file := range keyFiles() {
		if key, err := parseKeyFile([]byte(file)); hex.EncodeToString(key) != csaKey {
			t.Errorf("%q: got %x, %v", file, key, err)
		}
	}
	for _, file := range []string{"", "# none\n", csaKey + "\n" + csaKey, csaKey + strings.Repeat("\n", maxKeyFileSize)} {
		if key, err := parseKeyFile([]byte(file)); err == nil {
			t.Errorf("%.40q: got %x", file, key)
		}
	}
}

func FuzzKeyFile(f *testing.F) {
	for _, file := range keyFiles() {
		f.Add([]byte(file))
	}
	f.Fuzz(func(t *testing.T, content []byte) {
		key, err := parseKeyFile(content)
		if err != nil {
			return
		}
		if again, err := parseHex(hex.EncodeToString(key)); len(key) == 0 || !bytes.Equal(again, key) {
			t.Errorf("%x reads back as %x, %v", key, again, err)
		}
	})
}
