package operator

import (
	"cmp"
	"encoding/binary"
	"iter"
	"slices"
	"strings"

	"github.com/keyladder/keyladder/klad"
)

// MaxChipItems is the most different edits that a list may have for one chip.
const MaxChipItems = 10_000

const (
	// maxListNames keeps a column of nonsense from filling a map.
	maxListNames = 4 * MaxPackages
	// maxListText is longer than any name or reference that could be right.
	maxListText = 512
	blockSize   = 16 << 10
	noPlace     = -1
)

// A List holds millions of edits in less memory than the file that they came
// from, and gives them back by chip. Its zero value is empty.
type List struct {
	shelves [256]shelf // by the first byte of the chip
	length  int
	// The first few names of packages are packed as their places here.
	names  []string
	places map[string]int
}

// A shelf has packed items in blocks, so that growing copies little.
type shelf struct {
	blocks [][]byte
	count  int
}

// An Item is an edit, and the number by which its fault is reported.
type Item struct {
	Index int
	Edit
	// Repeats counts the later items that are the same edit. [List.ByChip] sets it, and leaves them out.
	Repeats int
}

// Add appends an item.
func (l *List) Add(item Item) {
	var room [64]byte
	place, spelt := l.placeOf(clip(item.Package, maxListText))
	customer, s := clip(item.Customer, maxListText), item.Term.span()
	b := append(append(room[:0], item.Chip[:]...), byte(item.Action))
	for _, n := range [...]int64{int64(item.Index), s.starts, s.ends, int64(place), int64(len(spelt)), int64(len(customer))} {
		b = binary.AppendVarint(b, n)
	}
	l.shelves[item.Chip[0]].add(append(append(b, spelt...), customer...))
	l.length++
}

func clip(text string, most int) string { return text[:min(len(text), most)] }

func (s *shelf) add(packed []byte) {
	last := len(s.blocks) - 1
	switch {
	case last < 0:
		s.blocks = [][]byte{slices.Clone(packed)}
	case len(s.blocks[last])+len(packed) > blockSize:
		s.blocks = append(s.blocks, append(make([]byte, 0, blockSize), packed...))
	default:
		s.blocks[last] = append(s.blocks[last], packed...)
	}
	s.count++
}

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

// unpack returns the item at the start of packed, and its size.
func (l *List) unpack(packed []byte) (item Item, at int) {
	item.Chip, item.Action = klad.ChipID(packed), Action(packed[len(item.Chip)])
	at = len(item.Chip) + 1
	number := func() int64 {
		n, size := binary.Varint(packed[at:])
		at += size
		return n
	}
	item.Index = int(number())
	item.Term = span{number(), number()}.term()
	place, packageSize, customerSize := int(number()), int(number()), int(number())
	item.Package, item.Customer = string(packed[at:][:packageSize]), string(packed[at+packageSize:][:customerSize])
	if place != noPlace {
		item.Package = l.names[place]
	}
	return item, at + packageSize + customerSize
}

func (s *shelf) from(offset uint32) []byte { return s.blocks[offset/blockSize][offset%blockSize:] }

// offsets returns where a shelf's items are, in the order of their chips. Only these
// are sorted, since one shelf may hold the whole list.
func (l *List) offsets(s *shelf) []uint32 {
	offsets := make([]uint32, 0, s.count)
	for i, block := range s.blocks {
		for at := 0; at < len(block); {
			offsets = append(offsets, uint32(i*blockSize+at))
			_, size := l.unpack(block[at:])
			at += size
		}
	}
	slices.SortFunc(offsets, func(a, b uint32) int {
		return cmp.Or(cmp.Compare(binary.BigEndian.Uint64(s.from(a)), binary.BigEndian.Uint64(s.from(b))), cmp.Compare(a, b))
	})
	return offsets
}

// ByChip yields the items of one chip at a time, with the chips in order and the items as
// they were added. Of a chip that has more than [MaxChipItems], it yields one more.
func (l *List) ByChip() iter.Seq[[]Item] {
	return func(yield func([]Item) bool) {
		for i := range l.shelves {
			var chip chipItems
			for _, offset := range l.offsets(&l.shelves[i]) {
				item, _ := l.unpack(l.shelves[i].from(offset))
				if len(chip.items) > 0 && chip.items[0].Chip != item.Chip {
					if !yield(chip.items) {
						return
					}
					chip = chipItems{}
				}
				chip.add(item)
			}
			if len(chip.items) > 0 && !yield(chip.items) {
				return
			}
		}
	}
}

// chipItems are the different items of a chip. Most have so few that a map would only cost.
type chipItems struct {
	items  []Item
	places map[Edit]int // of those after the first few
}

const fewItems = 8

func (c *chipItems) add(item Item) {
	place := slices.IndexFunc(c.items[:min(len(c.items), fewItems)], func(other Item) bool { return other.Edit == item.Edit })
	if later, known := c.places[item.Edit]; known {
		place = later
	}
	switch {
	case place >= 0:
		c.items[place].Repeats++
	case len(c.items) < fewItems:
		c.items = append(c.items, item)
	case len(c.items) <= MaxChipItems:
		if c.places == nil {
			c.places = map[Edit]int{}
		}
		c.places[item.Edit], c.items = len(c.items), append(c.items, item)
	}
}
