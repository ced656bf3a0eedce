package operator

import (
	"errors"
	"slices"

	"github.com/keyladder/keyladder/internal/operator/store"
	"github.com/keyladder/keyladder/klad"
)

// A rollback gives a head-end the business records of a backup, by ordinary edits.
// So each card's history tells of it, and whoever leaves a package is shut out by keys.
type rollback struct {
	*desk
	from   *store.Tx
	old    *state
	result *Restored
}

func (d *desk) rollBack(from *store.Tx, result *Restored) error {
	old, err := loadState(from)
	switch {
	case err != nil:
		return err
	case old.ID != d.s.ID:
		return errors.New("the backup is of another head-end; restore it into an empty place")
	case d.tx.Revision() < from.Revision():
		return errors.New("the backup is newer than the head-end's database; move that out of the way, and restore again")
	}
	r := rollback{d, from, old, result}
	if err := r.packagesBack(); err != nil {
		return err
	}
	if err := from.EachChip(r.chipsBack); err != nil {
		return err
	}
	return d.tx.EachAccount(r.accountsBack)
}

// packagesBack goes by name: a package that returns gets a new id, which no card knows a key of.
func (r rollback) packagesBack() error {
	for _, p := range slices.Clone(r.s.packages) {
		if _, err := r.old.findPackage(p.Name); err == nil {
			continue
		}
		removed, err := r.removePackage(p)
		if err != nil {
			return err
		}
		r.result.PackagesRemoved++
		r.result.Removed += removed
	}
	for _, was := range r.old.packages {
		p, err := r.s.findPackage(was.Name)
		if err != nil {
			err = r.s.addPackage(r.tx, was.Name, was.Services)
		} else if !slices.Equal(p.Services, was.Services) {
			err = r.s.define(r.tx, p, was.Services)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// chipsBack returns the chips that an import has dropped, with their cards.
func (r rollback) chipsBack(page []store.Chip) error {
	known, err := r.tx.Chips(idsOf(page))
	if err != nil {
		return err
	}
	page = slices.DeleteFunc(page, func(chip store.Chip) bool {
		now, exists := known[chip.ID]
		return exists && (now.Card != 0 || chip.Card == 0 || now.Standing == store.Revoked)
	})
	var kept, reissued []store.Chip
	for i := range page {
		if page[i].Standing == store.Certified && r.old.Authority != r.s.Authority {
			page[i].Standing = store.Unconfirmed
		}
		switch chip := page[i]; {
		case chip.Card == 0:
		case r.stillValid(chip):
			kept = append(kept, chip)
		default:
			chip.Card = 0
			reissued = append(reissued, chip)
		}
	}
	r.result.CardsBack += len(kept) + len(reissued)
	r.result.CardsReissued += len(reissued)
	if err := r.tx.PutChips(page); err != nil {
		return err
	}
	if err := pair(r.tx, r.s, kept); err != nil {
		return err
	}
	issuer := *r.Headend // the accounts need these cards, even in a dry run
	issuer.DryRun = false
	return issuer.issue(r.tx, r.s, reissued, new(Issued))
}

// stillValid reports whether the head-end has the secret that a card of the backup was made from.
func (r rollback) stillValid(chip store.Chip) bool {
	if chip.Card < max(r.old.firstValidCard(), r.s.firstValidCard()) || chip.Card >= r.s.NextCard {
		return false
	}
	return r.old.generations[r.old.generationOf(chip.Card)].Number == r.s.generations[r.s.generationOf(chip.Card)].Number
}

func (r rollback) accountsBack(page []*store.Account) error {
	chips := make([]klad.ChipID, len(page))
	for i, stored := range page {
		chips[i] = stored.Chip
	}
	earlier, err := openAccounts(r.from, chips)
	if err != nil {
		return err
	}
	accounts := make([]*account, len(page))
	for i, stored := range page {
		if accounts[i], err = openAccount(r.tx, stored); err != nil {
			return err
		}
		if err := r.accountBack(accounts[i], earlier[i]); err != nil {
			return err
		}
	}
	r.progressAt(chips[len(chips)-1])
	return r.save(accounts)
}

func (r rollback) accountBack(a, was *account) error {
	if err := r.catchUp(a); err != nil {
		return err
	}
	edits := []Edit{{Action: Refer, Customer: was.Customer}, {Action: Resume}}
	if was.Suspended {
		edits[1].Action = Suspend
	}
	for _, p := range r.old.packages {
		if term, exists := was.subscription(p.ID); exists {
			edits = append(edits, Edit{Action: Subscribe, Package: p.Name, Term: term.term()})
		} else {
			edits = append(edits, Edit{Action: Unsubscribe, Package: p.Name})
		}
	}
	for _, e := range edits {
		e.Chip = a.Chip
		if err := r.check(&e, a); err != nil {
			return err
		}
		outcome := r.apply(&e, a)
		if outcome == Unchanged {
			continue
		}
		r.result.add(outcome)
		if err := r.log(e, string(outcome)+" by a restore"); err != nil {
			return err
		}
	}
	return nil
}

func idsOf(chips []store.Chip) []klad.ChipID {
	ids := make([]klad.ChipID, len(chips))
	for i, chip := range chips {
		ids[i] = chip.ID
	}
	return ids
}
