package operator

import (
	"github.com/keyladder/keyladder/ecm"
	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/operator/store"
	"github.com/keyladder/keyladder/klad"
)

// Keys are what a scrambler needs of a head-end, apart from its cards.
type Keys struct {
	store.Settings
	Generations []Generation // oldest first; never empty
	Packages    []KeyedPackage
	state       *state
}

// A Generation is a sender, and the issuer of the cards of its time.
type Generation struct {
	store.Generation
	Issuer *emm.Issuer
	Sender *klad.Sender // nil once it is two re-keys old
}

// A KeyedPackage is a package and its newest key.
type KeyedPackage struct {
	store.Package
	Key ecm.PackageKey
}

// ReadKeys unseals the keys of a head-end.
func ReadKeys(tx *store.Tx) (*Keys, error) {
	s, err := loadState(tx)
	if err != nil {
		return nil, err
	}
	keys := &Keys{Settings: s.Settings, state: s}
	for _, g := range s.generations {
		keys.Generations = append(keys.Generations, Generation{g.Generation, g.issuer, g.sender})
	}
	for _, p := range s.packages {
		keys.Packages = append(keys.Packages, KeyedPackage{p.Package, p.key})
	}
	return keys, nil
}

// Newest returns the generation that issues cards now.
func (k *Keys) Newest() Generation { return k.Generations[len(k.Generations)-1] }

// FirstValidCard is the lowest number that has not been withdrawn.
func (k *Keys) FirstValidCard() emm.CardNumber { return k.state.firstValidCard() }

// GenerationOf returns the index of the generation that issued a valid card.
func (k *Keys) GenerationOf(card emm.CardNumber) int { return k.state.generationOf(card) }
