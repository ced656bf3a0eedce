package operator

import (
	"errors"
	"fmt"
	"sort"

	"github.com/keyladder/keyladder/ecm"
	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/operator/store"
	"github.com/keyladder/keyladder/klad"
)

// state is all of a head-end that does not grow with the number of its cards.
type state struct {
	store.Settings
	branch      string       // empty unless it was made anew from a backup
	generations []generation // oldest first; never empty
	packages    []*keyedPackage
	freshened   int // cards that this transaction has issued, sold or refreshed
	keyBytes    int // of all packages, once it is known
}

type generation struct {
	store.Generation
	issuer     *emm.Issuer
	sender     *klad.Sender // nil once no scrambler may use it
	pairSecret klad.Secret
}

type keyedPackage struct {
	store.Package
	key ecm.PackageKey
}

func senderSecret(generation uint32) string { return fmt.Sprintf("sender %d", generation) }
func cardsSecret(generation uint32) string  { return fmt.Sprintf("cards %d", generation) }
func packageSecret(id uint16) string        { return fmt.Sprintf("package %d", id) }

func startGeneration(tx *store.Tx, number uint32, firstCard emm.CardNumber) error {
	for _, name := range []string{senderSecret(number), cardsSecret(number)} {
		if err := tx.PutSecret(name, klad.NewSecret()); err != nil {
			return err
		}
	}
	return tx.AddGeneration(store.Generation{Number: number, FirstCard: firstCard, Created: tx.Now()})
}

func loadState(tx *store.Tx) (*state, error) {
	settings, err := tx.Settings()
	if err != nil {
		return nil, err
	}
	secrets, err := tx.Secrets()
	if err != nil {
		return nil, err
	}
	s := &state{Settings: settings, branch: branchOf(secrets)}
	if err := s.loadGenerations(tx, secrets); err != nil {
		return nil, err
	}
	packages, err := tx.Packages()
	if err != nil {
		return nil, err
	}
	for _, p := range packages {
		secret, err := secrets.Get(packageSecret(p.ID))
		if err != nil {
			return nil, err
		}
		key := ecm.PackageKey{ID: ecm.KeyID{Package: p.ID, Epoch: p.Epoch}, Secret: ecm.PackageSecret(secret[:])}
		s.packages = append(s.packages, &keyedPackage{p, key})
	}
	return s, nil
}

func (s *state) loadGenerations(tx *store.Tx, secrets store.Secrets) error {
	rows, err := tx.Generations()
	if err != nil {
		return err
	}
	s.generations = nil
	for _, row := range rows {
		secret, err := secrets.Get(cardsSecret(row.Number))
		if err != nil {
			return err
		}
		g := generation{Generation: row, issuer: emm.NewIssuer(s.SystemID, s.ID, secret)}
		if secret, ok := secrets[senderSecret(row.Number)]; ok {
			g.sender, g.pairSecret = klad.NewSender(secret), pairSecret(secret)
		}
		s.generations = append(s.generations, g)
	}
	if len(rows) == 0 || s.newest().sender == nil {
		return errors.New("the head-end has lost its sender key; restore the database from a backup")
	}
	return nil
}

func (s *state) newest() generation { return s.generations[len(s.generations)-1] }

// firstValidCard is the lowest number that has not been withdrawn. A withdrawn
// card gets no EMM, and is kept only to hand its entitlements to its successor.
func (s *state) firstValidCard() emm.CardNumber { return s.generations[0].FirstCard }

// generationOf returns the index of the generation that issued a valid card.
func (s *state) generationOf(card emm.CardNumber) int {
	return sort.Search(len(s.generations), func(i int) bool { return s.generations[i].FirstCard > card }) - 1
}
