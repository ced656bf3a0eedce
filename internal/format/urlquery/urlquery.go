// Package urlquery reads the NAME=VALUE options that follow the "?" of a URL.
// Package net/url refuses a "%" or ";" that users type in a value, and its
// errors quote values, which may be secrets. No error of this package does.
package urlquery

import (
	"fmt"
	"net/url"
	"slices"
	"strings"
)

// Options are the options of one URL. Each is read once, by any of its names.
// They keep the first fault, so that one call of Err can follow many reads.
type Options struct {
	given []option
	known []string
	err   error
}

type option struct {
	name, value string
	bare        bool // it has no "="
	secret      bool
	read        bool
}

// Parse takes names in any letter case and with - for _, and refuses one that is given twice.
func Parse(query string) *Options {
	o := &Options{}
	for _, next := range split(query, url.PathUnescape) {
		next.name = strings.ReplaceAll(next.name, "-", "_")
		if o.Has(next.name) {
			o.Failf("the option %q is given twice", next.name)
		}
		o.given = append(o.given, next)
	}
	return o
}

// ParseFFmpeg follows ffmpeg: a "+" is a space, and the last of two values counts.
// Names are taken in any letter case.
func ParseFFmpeg(query string) *Options {
	return &Options{given: split(query, url.QueryUnescape)}
}

func split(query string, unescape func(string) (string, error)) []option {
	var options []option
	for pair := range strings.FieldsFuncSeq(query, func(r rune) bool { return r == '&' }) {
		name, value, hasValue := strings.Cut(pair, "=")
		if plain, err := unescape(value); err == nil {
			value = plain
		}
		options = append(options, option{name: strings.ToLower(name), value: value, bare: !hasValue})
	}
	return options
}

// Has reports whether an option was given and is not yet read.
func (o *Options) Has(name string) bool {
	return slices.ContainsFunc(o.given, func(given option) bool { return given.name == name && !given.read })
}

// Unread returns the names not yet read, in alphabetical order.
func (o *Options) Unread() []string {
	var names []string
	for _, given := range o.given {
		if !given.read {
			names = append(names, given.name)
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// Read gives parse the value of an option, if it has one of these names. The
// error of parse says what the value must be, as in "1 or 0".
func (o *Options) Read(parse func(value string) error, names ...string) {
	o.known = append(o.known, names[0])
	for i := range o.given {
		given := &o.given[i]
		if given.read || !slices.Contains(names, given.name) {
			continue
		}
		given.read = true
		if err := parse(given.value); err != nil {
			o.fail(&ValueError{given.name, err.Error()})
		}
	}
}

// Conceal says that an option is a secret. Since it may hold an "&", no error
// then quotes the name of an unknown option that follows it.
func (o *Options) Conceal(name string) {
	for i := range o.given {
		if o.given[i].name == name {
			o.given[i].secret = true
		}
	}
}

// Failf records a fault, unless there is one already.
func (o *Options) Failf(format string, args ...any) { o.fail(fmt.Errorf(format, args...)) }

func (o *Options) fail(err error) {
	if o.err == nil {
		o.err = err
	}
}

// Err returns an [UnknownError] for an option that nobody read, or else the first fault.
func (o *Options) Err() error {
	afterSecret := false
	for i, given := range o.given {
		if !given.read {
			unknown := &UnknownError{Place: i + 1, Known: o.known}
			if !afterSecret && given.looksLikeOption() {
				unknown.Name = given.name
			}
			return unknown
		}
		afterSecret = afterSecret || given.secret
	}
	return o.err
}

// looksLikeOption is false for what may be a secret that has lost its name.
func (o option) looksLikeOption() bool {
	return !o.bare && strings.Trim(o.name, "abcdefghijklmnopqrstuvwxyz0123456789_-.") == ""
}
