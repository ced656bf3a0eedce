package wire

import (
	"encoding/hex"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strings"

	"github.com/keyladder/keyladder/internal/message/human"
)

// Options are the name=value pairs of a URL. Names are taken in any letter case
// and with - for _. It keeps the first fault, so that one check can follow many reads.
type Options struct {
	unread map[string]string
	known  []string
	err    error
}

func parseOptions(query string) *Options {
	o := &Options{unread: map[string]string{}}
	for pair := range strings.FieldsFuncSeq(query, func(r rune) bool { return r == '&' }) {
		name, value, _ := strings.Cut(pair, "=")
		name = strings.ReplaceAll(strings.ToLower(name), "-", "_")
		if plain, err := url.PathUnescape(value); err == nil {
			value = plain
		}
		if o.Has(name) {
			o.Failf("the option %q is given twice", name)
		}
		o.unread[name] = value
	}
	return o
}

// Failf records a fault, unless there is one already.
func (o *Options) Failf(format string, args ...any) {
	if o.err == nil {
		o.err = fmt.Errorf(format, args...)
	}
}

// Err names an option that nobody read, or else returns the first fault.
func (o *Options) Err() error {
	if names := o.Unread(); len(names) > 0 {
		if len(o.known) == 0 {
			return fmt.Errorf("unknown option %q; leave it out", names[0])
		}
		return fmt.Errorf("unknown option %q; choose from %s", names[0], strings.Join(o.known, ", "))
	}
	return o.err
}

// Unread returns the names not yet read, in order.
func (o *Options) Unread() []string { return slices.Sorted(maps.Keys(o.unread)) }

// Has reports whether an option was given and is not yet read.
func (o *Options) Has(name string) bool {
	_, ok := o.unread[name]
	return ok
}

// Text reads an option as it stands.
func (o *Options) Text(name string) string {
	value := o.unread[name]
	delete(o.unread, name)
	o.known = append(o.known, name)
	return value
}

// Number reads an option that lies between least and most.
func (o *Options) Number(name string, least, most, absent uint32) uint32 {
	given, text := o.Has(name), o.Text(name)
	if !given {
		return absent
	}
	n, ok := human.ParseNumber(text)
	if !ok || n < least || n > most {
		o.Failf("%s must be a number from %d to %d, with 0x ahead of hex digits", name, least, most)
	}
	return n
}

// Hex reads an option of at most limit bytes, written as pairs of hex digits.
func (o *Options) Hex(name string, limit int) []byte {
	value, err := hex.DecodeString(strings.TrimPrefix(strings.ToLower(o.Text(name)), "0x"))
	if err != nil || len(value) > limit {
		o.Failf("%s must be pairs of hex digits, for at most %d bytes", name, limit)
	}
	return value
}
