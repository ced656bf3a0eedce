package operator

import (
	"slices"

	"github.com/keyladder/keyladder/internal/operator/store"
	"github.com/keyladder/keyladder/klad"
)

// An account is a chip's records while they are read or changed. It keeps the rule
// that a card is a member of a package exactly while its subscription runs and it
// is not suspended.
type account struct {
	store.Account
	stored  *store.Account
	holding store.Holding
	now     int64
	// lack is why the chip has no card, or nil.
	lack error
}

func openAccount(tx *store.Tx, stored *store.Account) (*account, error) {
	a := &account{Account: *stored, stored: stored, now: tx.Now().Unix()}
	a.Subscriptions = slices.Clone(a.Subscriptions)
	var err error
	a.holding, err = tx.Holding(a.Card)
	return a, err
}

// openAccounts returns an account for each chip, known or not, in the same order.
func openAccounts(tx *store.Tx, chips []klad.ChipID) ([]*account, error) {
	stored, err := tx.Accounts(chips)
	if err != nil {
		return nil, err
	}
	known, err := tx.Chips(slices.DeleteFunc(slices.Clone(chips), func(chip klad.ChipID) bool { return stored[chip].Card != 0 }))
	if err != nil {
		return nil, err
	}
	accounts := make([]*account, len(chips))
	for i, chip := range chips {
		if accounts[i], err = openAccount(tx, stored[chip]); err != nil {
			return nil, err
		}
		if stored[chip].Card == 0 {
			accounts[i].lack = lackOfCard(chip, known)
		}
	}
	return accounts, nil
}

func lackOfCard(id klad.ChipID, known map[klad.ChipID]store.Chip) error {
	switch chip, ok := known[id]; {
	case !ok:
		return unknownChip(id)
	case chip.Standing == store.Revoked:
		return refuse(ErrRevoked, "chip %s is revoked, and cannot be entitled", id)
	}
	return noCard(id)
}

func rowOf(rows []store.Subscription, id uint16) int {
	return slices.IndexFunc(rows, func(row store.Subscription) bool { return row.Package == id })
}

// subscription returns the card's subscription to a package, even one that has ended.
func (a *account) subscription(id uint16) (s span, exists bool) {
	if i := rowOf(a.Subscriptions, id); i >= 0 {
		return span{a.Subscriptions[i].Starts, a.Subscriptions[i].Ends}, true
	}
	return span{}, a.holding.Has(id)
}

// holds reports whether the card has a subscription that runs or is yet to start.
func (a *account) holds(id uint16) bool {
	s, exists := a.subscription(id)
	return exists && !s.ended(a.now)
}

func (a *account) put(id uint16, s span) {
	a.drop(id)
	a.holding.Set(id, s.running(a.now) && !a.Suspended)
	if s != (span{}) || a.Suspended {
		a.Subscriptions = append(a.Subscriptions, store.Subscription{Chip: a.Chip, Package: id, Starts: s.starts, Ends: s.ends, Due: s.due(a.now)})
	}
}

func (a *account) drop(id uint16) {
	a.holding.Set(id, false)
	if i := rowOf(a.Subscriptions, id); i >= 0 {
		a.Subscriptions = slices.Delete(a.Subscriptions, i, i+1)
	}
}

func (a *account) subscribe(id uint16, next span) Outcome {
	held := a.holds(id)
	last, exists := a.subscription(id)
	if exists && last == next {
		return Unchanged
	}
	a.put(id, next)
	switch {
	case !held && !next.ended(a.now):
		return Added
	case held && next.ended(a.now), held && last.running(a.now) && !next.running(a.now):
		return Removed
	}
	return Changed
}

// renewal keeps a subscription running up to a later term that follows on from it.
func (a *account) renewal(id uint16, next span) span {
	last, _ := a.subscription(id)
	if _, follows := last.join(next); follows && a.holds(id) && last.ends != 0 && next.starts > last.starts {
		next.starts = last.starts
	}
	return next
}

func (a *account) unsubscribe(id uint16) Outcome {
	held := a.holds(id)
	_, exists := a.subscription(id)
	a.drop(id)
	switch {
	case held:
		return Removed
	case exists:
		return Changed
	}
	return Unchanged
}

func (a *account) suspend(suspended bool, packages []*keyedPackage) Outcome {
	if a.Suspended == suspended {
		return Unchanged
	}
	a.Suspended = suspended
	for _, p := range packages {
		if s, exists := a.subscription(p.ID); exists {
			a.put(p.ID, s)
		}
	}
	return Changed
}

func (a *account) refer(customer string) Outcome {
	if a.Customer == customer {
		return Unchanged
	}
	a.Customer = customer
	return Changed
}

// accountWrites gathers what has changed in some accounts.
type accountWrites struct {
	accounts  []*store.Account
	put, gone []store.Subscription
}

func (w *accountWrites) add(a *account) {
	if a.Customer != a.stored.Customer || a.Suspended != a.stored.Suspended {
		w.accounts = append(w.accounts, &a.Account)
	}
	for _, row := range a.Subscriptions {
		if !slices.Contains(a.stored.Subscriptions, row) {
			w.put = append(w.put, row)
		}
	}
	for _, row := range a.stored.Subscriptions {
		if rowOf(a.Subscriptions, row.Package) < 0 {
			w.gone = append(w.gone, row)
		}
	}
}

func (w *accountWrites) save(tx *store.Tx) error {
	if err := tx.PutAccounts(w.accounts); err != nil {
		return err
	}
	if err := tx.PutSubscriptions(w.put); err != nil {
		return err
	}
	return tx.DeleteSubscriptions(w.gone)
}
