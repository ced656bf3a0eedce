package playout

// A FIFO is a first-in, first-out list that reuses its memory. The zero value is empty.
type FIFO[T any] struct {
	ring         []T // its length is a power of two
	first, count int
}

// Len returns the number of items.
func (f *FIFO[T]) Len() int { return f.count }

// At returns the item that has i before it.
func (f *FIFO[T]) At(i int) *T { return &f.ring[(f.first+i)&(len(f.ring)-1)] }

// Push adds a place at the end. It may hold an earlier item, whose memory can be used again.
func (f *FIFO[T]) Push() *T {
	if f.count == len(f.ring) {
		grown := make([]T, max(2*len(f.ring), 16))
		copy(grown[copy(grown, f.ring[f.first:]):], f.ring[:f.first])
		f.ring, f.first = grown, 0
	}
	f.count++
	return f.At(f.count - 1)
}

// Pop removes the first item, which stays valid until the next Push.
func (f *FIFO[T]) Pop() *T {
	item := f.At(0)
	f.first = (f.first + 1) & (len(f.ring) - 1)
	if f.count--; f.count == 0 {
		f.first = 0 // a short list stays in the cache
	}
	return item
}
