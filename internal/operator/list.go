package operator

import (
	"cmp"
	"encoding/binary"
	"iter"
	"slices"
	"strings"

	"github.com/keyladder/keyladder/internal/operator/store"
	"github.com/keyladder/keyladder/klad"
)

// A List holds millions of edits in less memory than the file that they came
// from, and gives them back by chip. Its zero value is empty.
type List struct {
	packed [256][]byte // by the first byte of the chip
	length int
	// The first few names of packages are packed as their places here.
	names  []string
	places map[string]int
}

// maxListNames keeps a column of nonsense from filling a map.
const maxListNames = 4 * MaxPackages

// An Item is an edit, and the number by which its fault is reported.
type Item struct {
	Index int
	Edit
}

// Add appends an item.
func (l *List) Add(item Item) {
	b := append(append(l.packed[item.Chip[0]], item.Chip[:]...), byte(item.Action))
	s := item.Term.span()
	place, spelt := l.placeOf(item.Package)
	for _, n := range [...]int64{int64(item.Index), s.starts, s.ends, int64(place), int64(len(spelt)), int64(len(item.Customer))} {
		b = binary.AppendVarint(b, n)
	}
	l.packed[item.Chip[0]] = append(append(b, spelt...), item.Customer...)
	l.length++
}

const noPlace = -1

// placeOf returns a name's place, or else the name.
func (l *List) placeOf(name string) (place int, spelt string) {
	if place, known := l.places[name]; known {
		return place, ""
	}
	if len(l.names) == maxListNames {
		return noPlace, name
	}
	if l.places == nil {
		l.places = map[string]int{}
	}
	name = strings.Clone(name) // it may be a part of a long row
	l.places[name], l.names = len(l.names), append(l.names, name)
	return len(l.names) - 1, ""
}

// Len returns the number of items.
func (l *List) Len() int { return l.length }

func (l *List) unpack(packed []byte) (items []Item) {
	text := string(packed) // the items' strings are parts of this one
	for at := 0; at < len(packed); {
		item := Item{Edit: Edit{Chip: klad.ChipID(packed[at:])}}
		at += len(item.Chip)
		item.Action = Action(packed[at])
		at++
		number := func() int64 {
			n, size := binary.Varint(packed[at:])
			at += size
			return n
		}
		item.Index = int(number())
		item.Term = span{number(), number()}.term()
		place, packageSize, customerSize := int(number()), int(number()), int(number())
		item.Package, item.Customer = text[at:][:packageSize], text[at+packageSize:][:customerSize]
		at += packageSize + customerSize
		if place != noPlace {
			item.Package = l.names[place]
		}
		items = append(items, item)
	}
	return items
}

// ByChip yields the items of one chip at a time, with the chips in order and the items by index.
func (l *List) ByChip() iter.Seq[[]Item] {
	return func(yield func([]Item) bool) {
		for _, packed := range l.packed {
			items := l.unpack(packed)
			slices.SortFunc(items, func(a, b Item) int {
				return cmp.Or(store.CompareChips(a.Chip, b.Chip), cmp.Compare(a.Index, b.Index))
			})
			for len(items) > 0 {
				count := 1
				for count < len(items) && items[count].Chip == items[0].Chip {
					count++
				}
				if !yield(items[:count:count]) {
					return
				}
				items = items[count:]
			}
		}
	}
}
