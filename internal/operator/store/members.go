package store

import (
	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/format/cardset"
)

// Members is a set of cards. A package of a million is 125 kB, which a scrambler
// can read at every change.
type Members = cardset.Set[emm.CardNumber]
