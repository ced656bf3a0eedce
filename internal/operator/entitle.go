package operator

import (
	"context"
	"fmt"

	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/operator/store"
	"github.com/keyladder/keyladder/klad"
)

// An Entitlement lets the card of a chip open the services of a package.
type Entitlement struct {
	Chip    klad.ChipID
	Package string
}

// Entitle grants all the entitlements or none, and returns how many are new.
// The fault of one of them is a [store.ItemError].
func (h *Headend) Entitle(ctx context.Context, list []Entitlement) (changed int, err error) {
	return h.editEntitlements(ctx, list, func(r *roster, chip store.Chip) (bool, error) {
		if chip.Standing == store.Revoked {
			return false, fmt.Errorf("chip %s is revoked, and cannot be entitled", chip.ID)
		}
		if chip.Card == 0 {
			return false, noCard(chip.ID)
		}
		return r.add(chip.Card), nil
	})
}

// Unentitle ends all the entitlements or none, and returns how many there were.
// Each package that loses a card gets a new key.
func (h *Headend) Unentitle(ctx context.Context, list []Entitlement) (changed int, err error) {
	return h.editEntitlements(ctx, list, func(r *roster, chip store.Chip) (bool, error) {
		return r.remove(chip.Card), nil
	})
}

func noCard(chip klad.ChipID) error {
	return fmt.Errorf("chip %s has no card; issue one with casctl card issue", chip)
}

func (h *Headend) editEntitlements(ctx context.Context, list []Entitlement, edit func(*roster, store.Chip) (bool, error)) (changed int, err error) {
	ids := make([]klad.ChipID, len(list))
	for i, entitlement := range list {
		ids[i] = entitlement.Chip
	}
	err = h.update(ctx, func(tx *store.Tx, s *state) error {
		byName, byID := map[string]*roster{}, map[uint16]*roster{}
		err := h.eachKnownChip(tx, ids, func(i int, chip store.Chip) error {
			name := list[i].Package
			if byName[name] == nil {
				p, err := s.findPackage(name)
				if err == nil && byID[p.ID] == nil {
					byID[p.ID], err = loadRoster(tx, s, p)
				}
				if err != nil {
					return err
				}
				byName[name] = byID[p.ID]
			}
			differs, err := edit(byName[name], chip)
			if differs {
				changed++
			}
			return err
		})
		if err != nil {
			return err
		}
		for _, r := range byID {
			if err := r.save(tx); err != nil {
				return err
			}
		}
		return nil
	})
	return changed, err
}

// A roster edits the members of a package. Every removal passes through it, so
// that no card leaves a package without the package getting a new key.
type roster struct {
	pkg              *keyedPackage
	members          store.Members
	firstValid       emm.CardNumber
	edited, keyKnown bool // keyKnown: to a card that is no longer a member
}

func loadRoster(tx *store.Tx, s *state, p *keyedPackage) (*roster, error) {
	members, err := tx.Members(p.ID)
	return &roster{pkg: p, members: members, firstValid: s.firstValidCard()}, err
}

func (r *roster) add(card emm.CardNumber) bool {
	added := r.members.Add(card)
	r.edited = r.edited || added
	return added
}

func (r *roster) remove(card emm.CardNumber) bool {
	removed := r.members.Remove(card)
	r.edited = r.edited || removed
	r.keyKnown = r.keyKnown || removed && card >= r.firstValid
	return removed
}

func (r *roster) save(tx *store.Tx) error {
	if r.keyKnown {
		if err := rotate(tx, r.pkg); err != nil {
			return err
		}
	}
	if !r.edited {
		return nil
	}
	return tx.PutMembers(r.pkg.ID, r.members)
}

// A succession is a card that goes, and the one that inherits its entitlements, or 0.
type succession struct{ old, heir emm.CardNumber }

// retireCards takes cards out of every package.
func retireCards(tx *store.Tx, s *state, cards []succession) error {
	if len(cards) == 0 {
		return nil
	}
	for _, p := range s.packages {
		r, err := loadRoster(tx, s, p)
		if err != nil {
			return err
		}
		for _, card := range cards {
			if r.remove(card.old) && card.heir != 0 {
				r.add(card.heir)
			}
		}
		if err := r.save(tx); err != nil {
			return err
		}
	}
	return nil
}
