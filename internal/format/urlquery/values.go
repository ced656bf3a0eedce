package urlquery

import (
	"encoding/hex"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/keyladder/keyladder/internal/message/human"
)

// Value reads an option through parse, or returns absent. The error of parse
// says what the value must be.
func Value[T any](o *Options, parse func(string) (T, error), absent T, names ...string) T {
	value := absent
	o.Read(func(text string) (err error) {
		value, err = parse(text)
		return err
	}, names...)
	return value
}

// Text reads an option as it stands.
func (o *Options) Text(names ...string) string {
	return Value(o, func(text string) (string, error) { return text, nil }, "", names...)
}

// Number reads an option that lies between least and most.
func (o *Options) Number(name string, least, most, absent uint32) uint32 {
	return Value(o, Between(least, most), absent, name)
}

// Hex reads an option of at most limit bytes, written as pairs of hex digits.
func (o *Options) Hex(name string, limit int) []byte {
	return Value(o, func(text string) ([]byte, error) {
		value, err := hex.DecodeString(strings.TrimPrefix(strings.ToLower(text), "0x"))
		if err != nil || len(value) > limit {
			return nil, fmt.Errorf("pairs of hex digits, for at most %d bytes", limit)
		}
		return value, nil
	}, []byte{}, name)
}

// Between returns a parser of the numbers from least to most.
func Between[N int | uint16 | uint32](least, most N) func(string) (N, error) {
	return func(text string) (N, error) {
		n, ok := human.ParseNumber(text)
		if !ok || int64(n) < int64(least) || int64(n) > int64(most) {
			return 0, fmt.Errorf("a number from %d to %d, with 0x ahead of hex digits", least, most)
		}
		return N(n), nil
	}
}

// Switch parses 1 or 0, in any of their usual spellings. A name alone means 1.
func Switch(text string) (bool, error) {
	switch strings.ToLower(text) {
	case "", "1", "true", "yes", "on":
		return true, nil
	case "0", "false", "no", "off":
		return false, nil
	}
	return false, errors.New("1 or 0")
}

// Time returns a parser of a time such as 2s, or of a number of units. As in ffmpeg, -1 is none.
func Time(unit time.Duration) func(string) (time.Duration, error) {
	return func(text string) (time.Duration, error) {
		if n, err := strconv.ParseInt(text, 10, 40); err == nil && n >= -1 {
			return time.Duration(max(n, 0)) * unit, nil
		}
		if d, err := time.ParseDuration(text); err == nil && d >= 0 {
			return d, nil
		}
		return 0, fmt.Errorf("a time such as 2s, which may also be written %d", 2*time.Second/unit)
	}
}
