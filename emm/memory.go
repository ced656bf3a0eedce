package emm

import (
	"bytes"
	"cmp"
	"slices"
)

const (
	// lasting is the number of newest facts, which nothing older displaces.
	lasting = 4
	// passing is the number of others, for old recordings.
	passing = 12
)

// age orders facts. The sender's generation comes first, so that whoever stole
// an old sender key cannot outrank the new one by signing a huge epoch.
type age struct{ generation, epoch uint32 }

func (a age) compare(b age) int {
	return cmp.Or(cmp.Compare(a.generation, b.generation), cmp.Compare(a.epoch, b.epoch))
}

// A fact is a pairing or a package key, with the EMM that it came in.
type fact[T any] struct {
	value   T
	age     age
	section []byte
}

// memory holds the lasting facts from the newest down, and then the passing
// ones from the last to arrive.
type memory[T any] []fact[T]

func (m *memory[T]) add(f fact[T]) {
	place := 0
	for place < min(len(*m), lasting) && (*m)[place].age.compare(f.age) > 0 {
		place++
	}
	*m = slices.Insert(*m, place, f)
	*m = (*m)[:min(len(*m), lasting+passing)]
}

// lastingSections returns the EMMs of the lasting facts, oldest first, so that
// learning them again gives the same order.
func (m memory[T]) lastingSections() [][]byte {
	var sections [][]byte
	for _, f := range slices.Backward(m[:min(len(m), lasting)]) {
		sections = append(sections, bytes.Clone(f.section))
	}
	return sections
}
