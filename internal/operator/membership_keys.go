package operator

import (
	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/operator/store"
)

// cardsLeft is told of each package whose key a card knows that is no longer a member.
func (h *Headend) cardsLeft(tx *store.Tx, _ *state, p *keyedPackage) error { return rotate(tx, p) }

// cardsJoined is told of the cards that joined a package, once for each package.
func (h *Headend) cardsJoined(*store.Tx, *state, []emm.CardNumber) error { return nil }
