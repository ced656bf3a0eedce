// Package split turns one key of a package into shares: different keys for
// different sets of cards, which all open the same ECMs. To a card a share is a
// package key like any other. The key itself never goes on air.
package split

import (
	"crypto/hmac"
	"crypto/sha256"
	"iter"
	"slices"

	"github.com/keyladder/keyladder/ecm"
	"github.com/keyladder/keyladder/emm"
)

// A Span is the card numbers from First to Last.
type Span struct {
	First emm.CardNumber `json:"first"`
	Last  emm.CardNumber `json:"last"`
}

// A Set is some spans, in order.
type Set []Span

// Has reports whether a span holds the card.
func (s Set) Has(card emm.CardNumber) bool {
	return slices.ContainsFunc(s, func(span Span) bool { return span.First <= card && card <= span.Last })
}

// A Split gives share i+1 to the cards of its set i, and share 0 to all others.
// One with no sets leaves a key whole.
type Split []Set

// Count returns the number of shares. They take that many epochs, up to the key's own.
func (s Split) Count() int { return len(s) + 1 }

// ShareOf returns the number of the share that a card gets.
func (s Split) ShareOf(card emm.CardNumber) int {
	return slices.IndexFunc(s, func(set Set) bool { return set.Has(card) }) + 1
}

// Holders yields those of some cards that get a share.
func (s Split) Holders(share int, cards iter.Seq[emm.CardNumber]) iter.Seq[emm.CardNumber] {
	if len(s) == 0 {
		return cards
	}
	return func(yield func(emm.CardNumber) bool) {
		for card := range cards {
			if s.ShareOf(card) == share && !yield(card) {
				return
			}
		}
	}
}

// Shares returns what goes on air for a key.
func (s Split) Shares(key ecm.PackageKey) []ecm.PackageKey {
	if len(s) == 0 {
		return []ecm.PackageKey{key}
	}
	shares := make([]ecm.PackageKey, s.Count())
	for i := range shares {
		mac := hmac.New(sha256.New, key.Secret[:])
		mac.Write(append([]byte("keyladder/1 share\x00"), byte(i)))
		shares[i] = ecm.PackageKey{
			ID:     ecm.KeyID{Package: key.ID.Package, Epoch: key.ID.Epoch - uint32(i)},
			Secret: ecm.PackageSecret(mac.Sum(nil)),
		}
	}
	return shares
}

// An Order splits the keys of a package from an epoch on, up to the next order.
type Order struct {
	From  ecm.KeyID
	Split Split
}

// Orders are all that were ever given, by package and epoch. None is forgotten, since
// a scrambler that has been down comes back with the keys that its viewers hold.
type Orders []Order

// For returns the split of a key.
func (o Orders) For(key ecm.KeyID) Split {
	for _, order := range slices.Backward(o) {
		if order.From.Package == key.Package && order.From.Epoch <= key.Epoch {
			return order.Split
		}
	}
	return nil
}

// ShareFor returns what one card gets of a key.
func (o Orders) ShareFor(key ecm.PackageKey, card emm.CardNumber) ecm.PackageKey {
	split := o.For(key.ID)
	return split.Shares(key)[split.ShareOf(card)]
}
