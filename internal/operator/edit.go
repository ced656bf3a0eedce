package operator

import (
	"errors"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/keyladder/keyladder/internal/message/fault"
	"github.com/keyladder/keyladder/internal/operator/store"
	"github.com/keyladder/keyladder/klad"
)

// MaxCustomer is the most characters in a customer reference.
const MaxCustomer = 64

// An Action is a kind of edit.
type Action byte

// The actions. Each may be repeated without effect.
const (
	// Subscribe gives the card a subscription of exactly the edit's term.
	Subscribe Action = iota + 1
	// Renew is Subscribe, except that a term which follows on from the present one keeps its start.
	Renew
	Unsubscribe
	// Suspend shuts the card out of all its packages, and keeps its subscriptions.
	Suspend
	Resume
	// Refer sets the customer reference or, with an empty one, removes it.
	Refer
)

var actionNames = map[Action]string{
	Subscribe: "entitle", Renew: "entitle", Unsubscribe: "unentitle", Suspend: "suspend", Resume: "resume", Refer: "customer",
}

// String returns the action's name in the log.
func (a Action) String() string { return actionNames[a] }

func (a Action) hasPackage() bool { return a == Subscribe || a == Renew || a == Unsubscribe }

// An Edit is one change to the records of a card.
type Edit struct {
	Action   Action
	Chip     klad.ChipID
	Package  string
	Term     Term
	Customer string
}

// An Outcome is what an edit came to.
type Outcome string

// The outcomes. Added and Removed are those of subscriptions, and one that ran and
// is given dates under which it does not counts as removed.
const (
	Added     Outcome = "added"
	Changed   Outcome = "changed"
	Removed   Outcome = "removed"
	Unchanged Outcome = "unchanged"
)

// CheckCustomer says what is wrong with a customer reference, if anything.
func CheckCustomer(customer string) error {
	if utf8.RuneCountInString(customer) > MaxCustomer || !printable(customer) {
		return fault.Invalidf("%.70q cannot be a customer reference; use up to %d printable characters, with no space at either end", customer, MaxCustomer)
	}
	return nil
}

func printable(text string) bool {
	return utf8.ValidString(text) && text == strings.TrimSpace(text) && !strings.ContainsFunc(text, func(r rune) bool { return !unicode.IsGraphic(r) })
}

func (e Edit) entry() Entry {
	entry := Entry{Action: e.Action.String(), Chip: e.Chip.String(), Package: e.Package, Detail: e.Term.String()}
	if e.Action == Refer {
		entry.Detail = e.Customer
	}
	return entry
}

// A desk edits accounts within one transaction, and logs what it does to each.
type desk struct {
	*Headend
	tx       *store.Tx
	s        *state
	packages map[string]*keyedPackage // by each spelling that has been met
	due      Due
}

func (h *Headend) newDesk(tx *store.Tx, s *state) *desk {
	return &desk{Headend: h, tx: tx, s: s, packages: map[string]*keyedPackage{}}
}

// check finds every reason to refuse an edit, and spells its package as the head-end does.
func (d *desk) check(e *Edit, a *account) error {
	if e.Action < Subscribe || e.Action > Refer {
		return fault.Invalidf("the edit has no action")
	}
	if err := errors.Join(e.Term.Check(), CheckCustomer(e.Customer)); err != nil {
		return err
	}
	if errors.Is(a.lack, ErrUnknownChip) {
		return a.lack
	}
	if e.Action.hasPackage() {
		if d.packages[e.Package] == nil {
			p, err := d.s.findPackage(e.Package)
			if err != nil {
				return err
			}
			d.packages[e.Package], d.packages[p.Name] = p, p
		}
		e.Package = d.packages[e.Package].Name
	}
	if e.Action == Subscribe || e.Action == Renew {
		return a.lack
	}
	return nil
}

// apply makes an edit that has been checked.
func (d *desk) apply(e *Edit, a *account) Outcome {
	switch e.Action {
	case Renew:
		e.Term = a.renewal(d.packages[e.Package].ID, e.Term.span()).term()
		fallthrough
	case Subscribe:
		return a.subscribe(d.packages[e.Package].ID, e.Term.span())
	case Unsubscribe:
		return a.unsubscribe(d.packages[e.Package].ID)
	case Refer:
		return a.refer(e.Customer)
	}
	return a.suspend(e.Action == Suspend, d.s.packages)
}

func (d *desk) log(e Edit, result string) error {
	if d.DryRun {
		return nil
	}
	entry := d.noting(e.entry())
	entry.Result = result
	return d.tx.Log(entry)
}

func (d *desk) save(accounts []*account) error {
	if d.DryRun {
		return nil
	}
	var writes accountWrites
	for _, a := range accounts {
		writes.add(a)
	}
	return writes.save(d.tx)
}
