// Package cardset is a set of card numbers as a bitmap, in the form in which a
// head-end stores it: number n is bit n%8 of byte n/8.
package cardset

import (
	"encoding/binary"
	"iter"
	"math/bits"
)

// A Set takes one bit for each number up to the highest. Nil is the empty set.
type Set[N ~uint32] []byte

// Has reports whether n is in the set.
func (s Set[N]) Has(n N) bool { return int(n/8) < len(s) && s[n/8]&(1<<(n%8)) != 0 }

// Add reports whether n was not in the set before.
func (s *Set[N]) Add(n N) bool {
	if s.Has(n) {
		return false
	}
	if missing := int(n/8) + 1 - len(*s); missing > 0 {
		*s = append(*s, make([]byte, missing)...)
	}
	(*s)[n/8] |= 1 << (n % 8)
	return true
}

// Remove reports whether n was in the set.
func (s Set[N]) Remove(n N) bool {
	had := s.Has(n)
	if had {
		s[n/8] &^= 1 << (n % 8)
	}
	return had
}

// Word returns the numbers from 64×i to 64×i+63, the lowest in the lowest bit.
func (s Set[N]) Word(i int) uint64 {
	rest := s[min(8*i, len(s)):]
	if len(rest) >= 8 {
		return binary.LittleEndian.Uint64(rest)
	}
	var last [8]byte
	copy(last[:], rest)
	return binary.LittleEndian.Uint64(last[:])
}

// Count returns the size of the set.
func (s Set[N]) Count() (n int) {
	for i := 0; 8*i < len(s); i++ {
		n += bits.OnesCount64(s.Word(i))
	}
	return n
}

// CountBetween returns how many of the numbers from first to last are in the set.
func (s Set[N]) CountBetween(first, last N) (n int) {
	for i := int(first / 64); i <= int(last/64) && 8*i < len(s); i++ {
		word := s.Word(i)
		if i == int(first/64) {
			word &= ^uint64(0) << (first % 64)
		}
		if i == int(last/64) {
			word &= ^uint64(0) >> (63 - last%64)
		}
		n += bits.OnesCount64(word)
	}
	return n
}

// AddAll adds the numbers of another set.
func (s *Set[N]) AddAll(other Set[N]) {
	*s = append(*s, make([]byte, max(len(other)-len(*s), 0))...)
	for i, part := range other {
		(*s)[i] |= part
	}
}

// Runs returns how many stretches of consecutive numbers the set consists of.
func (s Set[N]) Runs() (n int) {
	var carry uint64
	for i := 0; 8*i < len(s); i++ {
		word := s.Word(i)
		n += bits.OnesCount64(word &^ (word<<1 | carry))
		carry = word >> 63
	}
	return n
}

// Without yields, in order, the numbers that are not also in other.
func (s Set[N]) Without(other Set[N]) iter.Seq[N] {
	return func(yield func(N) bool) {
		for i := 0; 8*i < len(s); i++ {
			for word := s.Word(i) &^ other.Word(i); word != 0; word &= word - 1 {
				if !yield(N(64*i + bits.TrailingZeros64(word))) {
					return
				}
			}
		}
	}
}
