package filter

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"unicode"

	"github.com/spf13/pflag"

	"github.com/keyladder/keyladder/internal/cli"
	"github.com/keyladder/keyladder/internal/format/textfile"
)

const maxKeyFileSize = 64 << 10

// A secret is a pair of flags: the value itself, or a file that holds it.
type secret struct {
	name       string
	text, path string
}

func (s *secret) addFlags(flags *pflag.FlagSet, name, usage string) {
	s.name = name
	flags.StringVar(&s.text, name, "", usage)
	flags.StringVar(&s.path, name+"-file", "", "read --"+name+" from `FILE`, which keeps it out of the process list")
}

// value returns nil if neither flag was given.
func (s *secret) value(flags *pflag.FlagSet) ([]byte, error) {
	switch direct, filed := flags.Changed(s.name), flags.Changed(s.name+"-file"); {
	case direct && filed:
		return nil, cli.Usagef("--%[1]s and --%[1]s-file are both given; keep one", s.name)
	case direct:
		key, err := parseHex(s.text)
		if err != nil {
			return nil, cli.Usagef("--%s %w", s.name, err)
		}
		return key, nil
	case filed:
		return s.readFile()
	}
	return nil, nil
}

func (s *secret) readFile() ([]byte, error) {
	var content []byte
	file, err := os.Open(s.path)
	if err == nil {
		defer file.Close()
		content, err = io.ReadAll(io.LimitReader(file, maxKeyFileSize+1))
	}
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		if _, err := parseHex(s.path); err == nil {
			return nil, cli.Usagef("--%[1]s-file takes the name of a file; give the digits themselves with --%[1]s", s.name)
		}
		return nil, fmt.Errorf("cannot read --%s-file %s: %w; check the path and its permissions", s.name, s.path, pathErr.Err)
	}
	key, err := parseKeyFile(content)
	if err != nil {
		return nil, cli.Usagef("--%s-file %s %w", s.name, s.path, err)
	}
	return key, nil
}

// parseKeyFile finds the one line that is neither blank nor a comment.
func parseKeyFile(content []byte) ([]byte, error) {
	if len(content) > maxKeyFileSize {
		return nil, errors.New("is over 64 KiB; give a text file with the hex digits on one line")
	}
	text, err := io.ReadAll(textfile.NewReader(bytes.NewReader(content)))
	if err != nil {
		return nil, errors.New("is not text; save the hex digits as plain text")
	}
	found := ""
	for line := range strings.Lines(strings.ReplaceAll(string(text), "\x00", "")) {
		line, _, _ = strings.Cut(line, "#")
		if strings.TrimSpace(line) == "" {
			continue
		}
		if found != "" {
			return nil, errors.New(`has more than one line; keep the one with the digits, and start any other with "#"`)
		}
		found = line
	}
	return parseHex(found)
}

// parseHex reads a key as manuals print them: in either case, after 0x, in groups.
// Its errors never quote the text.
func parseHex(text string) ([]byte, error) {
	const fix = "give 16 hex digits for CSA, 12 for BISS1 or 32 for AES"
	groups := strings.FieldsFunc(strings.ToLower(text), func(r rune) bool {
		return unicode.IsSpace(r) || strings.ContainsRune(`:-,"'`, r)
	})
	for i, group := range groups {
		groups[i] = strings.TrimPrefix(group, "0x")
		// Two CSA keys side by side must not pass for one AES key.
		if len(groups) > 1 && (len(groups[i]) > 8 || len(groups[i])%2 != 0) {
			return nil, errors.New("holds more than one word; " + fix)
		}
	}
	digits := strings.Join(groups, "")
	key, err := hex.DecodeString(digits)
	switch {
	case digits == "":
		return nil, errors.New("is empty; " + fix)
	case errors.Is(err, hex.ErrLength):
		return nil, fmt.Errorf("has %d digits; %s", len(digits), fix)
	case err != nil:
		return nil, errors.New("has a character that is not a hex digit; " + fix)
	}
	return key, nil
}
