package store

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/keyladder/keyladder/klad"
)

// An ItemError is the fault of one item of a list.
type ItemError struct {
	Index   int
	Chip    klad.ChipID
	Unknown bool // the store has never heard of the item's chip
	Err     error
}

func (e *ItemError) Error() string { return e.Err.Error() }
func (e *ItemError) Unwrap() error { return e.Err }

// MaxFaults is how many faults of a list are kept. The others are only counted.
const MaxFaults = 100

// Faults are what is wrong with the items of a list. As an error, they are why
// the whole list was refused.
type Faults struct {
	Items []*ItemError // the first ones, in order
	Count int
}

// Add notes a fault.
func (f *Faults) Add(item *ItemError) {
	f.Count++
	place, _ := slices.BinarySearchFunc(f.Items, item.Index+1, func(other *ItemError, index int) int { return cmp.Compare(other.Index, index) })
	if place < MaxFaults {
		f.Items = slices.Insert(f.Items[:min(len(f.Items), MaxFaults-1)], place, item)
	}
}

// Join adds the faults of other.
func (f *Faults) Join(other *Faults) {
	for _, item := range other.Items {
		f.Add(item)
	}
	f.Count += other.Count - len(other.Items)
}

// Err returns f, or nil if there is no fault.
func (f *Faults) Err() error {
	if f.Count == 0 {
		return nil
	}
	return f
}

func (f *Faults) Error() string {
	if f.Count == 1 {
		return f.Items[0].Error()
	}
	return fmt.Sprintf("%v (and %d more)", f.Items[0], f.Count-1)
}

// Unwrap returns the first fault.
func (f *Faults) Unwrap() error { return f.Items[0] }
