package simulcrypt

import (
	"strings"

	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/internal/format/urlquery"
	"github.com/keyladder/keyladder/internal/message/human"
)

// perID is an option that is given as NAME for all, and as NAME.ID for one service or client.
type perID[ID uint16 | uint32, T any] struct {
	usual T
	byID  map[ID]T
}

func readPerID[ID uint16 | uint32, T any](options *urlquery.Options, name string, read func(name string) T) perID[ID, T] {
	option := perID[ID, T]{usual: read(name), byID: map[ID]T{}}
	for _, given := range options.Unread() {
		suffix, isOurs := strings.CutPrefix(given, name+".")
		id, isNumber := human.ParseNumber(suffix)
		if !isOurs || !isNumber || uint32(ID(id)) != id {
			continue
		}
		if _, twice := option.byID[ID(id)]; twice {
			options.Failf("the option %q is given twice", given)
		}
		option.byID[ID(id)] = read(given)
	}
	return option
}

// of returns the value of the first id that has one of its own, or else the usual one.
func (p perID[ID, T]) of(ids ...ID) T {
	for _, id := range ids {
		if value, ok := p.byID[id]; ok {
			return value
		}
	}
	return p.usual
}

func readPrivateData[ID uint16 | uint32](options *urlquery.Options) perID[ID, []byte] {
	return readPerID[ID](options, "private_data", func(name string) []byte { return options.Hex(name, ca.MaxPrivateData) })
}
