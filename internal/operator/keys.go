package operator

import (
	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/operator/split"
	"github.com/keyladder/keyladder/internal/operator/store"
	"github.com/keyladder/keyladder/internal/operator/variant"
	"github.com/keyladder/keyladder/klad"
)

// Keys are what a scrambler needs of a head-end, apart from its cards.
type Keys struct {
	store.Settings
	Generations []Generation // oldest first; never empty
	Packages    []KeyedPackage
	Splits      split.Orders
	Trace       *variant.Layout // nil unless a service is being traced
	Mark        Mark
	state       *state
	retirements []store.Retirement
}

// A Generation is a sender, and the issuer of the cards of its time.
type Generation struct {
	store.Generation
	Issuer *emm.Issuer
	Sender *klad.Sender // nil once no scrambler may use it
	// PairSecret goes with Sender. A pair of scramblers derives its seeds from it.
	PairSecret klad.Secret
}

// A KeyedPackage is a package and the keys that are kept of it.
type KeyedPackage struct {
	store.Package
	Rotations []store.Rotation // oldest first; never empty
}

// Newest returns the key that was drawn last.
func (p KeyedPackage) Newest() store.Rotation { return p.Rotations[len(p.Rotations)-1] }

// ReadKeys unseals the keys of a head-end.
func ReadKeys(tx *store.Tx) (*Keys, error) {
	s, err := loadState(tx)
	if err != nil {
		return nil, err
	}
	return s.keys(tx)
}

func (s *state) keys(tx *store.Tx) (*Keys, error) {
	all, err := tx.Rotations()
	if err != nil {
		return nil, err
	}
	byPackage := map[uint16][]store.Rotation{}
	for _, r := range all {
		byPackage[r.Key.ID.Package] = append(byPackage[r.Key.ID.Package], r)
	}
	keys := &Keys{Settings: s.Settings, Mark: s.mark(tx.Revision()), state: s}
	if keys.retirements, err = tx.Retirements(); err != nil {
		return nil, err
	}
	if keys.Splits, err = tx.Splits(); err != nil {
		return nil, err
	}
	if keys.Trace, err = tx.TraceLayout(); err != nil {
		return nil, err
	}
	for _, g := range s.generations {
		keys.Generations = append(keys.Generations, Generation{g.Generation, g.issuer, g.sender, g.pairSecret})
	}
	for _, p := range s.packages {
		rotations := byPackage[p.ID]
		// A package's first key, and one that an emergency left, has no place in the timetable.
		if n := len(rotations); n == 0 || rotations[n-1].Key != p.key {
			rotations = append(rotations, store.Rotation{Key: p.key})
		}
		keys.Packages = append(keys.Packages, KeyedPackage{p.Package, rotations})
	}
	return keys, nil
}

// CheckMark fails with [ErrGoneBack] if the keys, read in tx, are behind a mark or one left in the database.
func (k *Keys) CheckMark(tx *store.Tx, known Mark) error { return k.state.checkMark(tx, known) }

// Newest returns the generation that issues cards now.
func (k *Keys) Newest() Generation { return k.Generations[len(k.Generations)-1] }

// FirstValidCard is the lowest number that has not been withdrawn.
func (k *Keys) FirstValidCard() emm.CardNumber { return k.state.firstValidCard() }

// GenerationOf returns the index of the generation that issued a valid card.
func (k *Keys) GenerationOf(card emm.CardNumber) int { return k.state.generationOf(card) }
