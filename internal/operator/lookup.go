package operator

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/operator/store"
	"github.com/keyladder/keyladder/klad"
)

// A Card is all that the records say of a chip. It holds no secret.
type Card struct {
	Chip          string         `json:"chip"`
	Standing      string         `json:"standing"`
	Card          emm.CardNumber `json:"card"`      // 0: it has no valid card
	Withdrawn     bool           `json:"withdrawn"` // it lost its card to a re-key after a breach
	Customer      string         `json:"customer"`
	Suspended     bool           `json:"suspended"`
	Packages      []string       `json:"packages"` // those that it is a member of now
	Subscriptions []Subscription `json:"subscriptions"`

	onSale []*keyedPackage
}

// A Subscription is a card's term in a package.
type Subscription struct {
	Package string `json:"package"`
	Term
	State State `json:"state"`
}

// A State is where a subscription stands, or why a card cannot watch.
type State string

// The states of a subscription.
const (
	Active    State = "active"
	Overdue   State = "overdue" // its end has passed, but the card is still a member
	Suspended State = "suspended"
	Pending   State = "pending" // it has yet to be started
	Ended     State = "ended"
)

// The further reasons of a [Verdict].
const (
	Revoked       State = "revoked"
	Withdrawn     State = "withdrawn"
	NoCard        State = "no-card"
	NotSubscribed State = "not-subscribed"
	NotOnSale     State = "not-on-sale"
)

func (a *account) state(id uint16, s span) State {
	switch member := a.holding.Has(id); {
	case member && s.ended(a.now):
		return Overdue
	case member:
		return Active
	case s.ended(a.now):
		return Ended
	case a.Suspended:
		return Suspended
	}
	return Pending
}

func (s *state) describe(chip store.Chip, a *account) Card {
	card := Card{
		Chip: chip.ID.String(), Standing: chip.Standing.String(), Card: chip.Card, Customer: a.Customer, Suspended: a.Suspended,
		Packages: []string{}, Subscriptions: []Subscription{}, onSale: s.packages,
	}
	if chip.Card < s.firstValidCard() {
		card.Card, card.Withdrawn = 0, chip.Card != 0
	}
	for _, p := range s.packages {
		if term, exists := a.subscription(p.ID); exists {
			card.Subscriptions = append(card.Subscriptions, Subscription{p.Name, term.term(), a.state(p.ID, term)})
		}
		if a.holding.Has(p.ID) {
			card.Packages = append(card.Packages, p.Name)
		}
	}
	return card
}

// describeChips returns the cards of chips, in the same order.
func (s *state) describeChips(tx *store.Tx, chips []store.Chip) ([]Card, error) {
	stored, err := tx.Accounts(idsOf(chips))
	if err != nil {
		return nil, err
	}
	cards := make([]Card, len(chips))
	for i, chip := range chips {
		a, err := openAccount(tx, stored[chip.ID])
		if err != nil {
			return nil, err
		}
		cards[i] = s.describe(chip, a)
	}
	return cards, nil
}

// Card returns the records of one chip.
func (h *Headend) Card(ctx context.Context, chip klad.ChipID) (card Card, err error) {
	err = h.EachChip(ctx, []klad.ChipID{chip}, func(found Card) error {
		card = found
		return nil
	})
	return card, err
}

// EachChip visits some chips or, given none, all that the head-end knows.
func (h *Headend) EachChip(ctx context.Context, ids []klad.ChipID, visit func(Card) error) error {
	return h.view(ctx, func(tx *store.Tx, s *state) error {
		visitPage := func(page []store.Chip) error {
			cards, err := s.describeChips(tx, page)
			for i := 0; err == nil && i < len(cards); i++ {
				err = visit(cards[i])
			}
			return err
		}
		if len(ids) == 0 {
			return tx.EachChip(visitPage)
		}
		return h.eachKnownChip(tx, ids, func(_ int, chip store.Chip) error { return visitPage([]store.Chip{chip}) })
	})
}

// OnSale names the packages that the head-end had when the card was read.
func (c Card) OnSale() (names []string) {
	for _, p := range c.onSale {
		names = append(names, p.Name)
	}
	return names
}

// A Verdict says whether the records let a card watch a service, and why.
type Verdict struct {
	Service  uint16 `json:"service"` // 0: any that no package names
	CanWatch bool   `json:"can_watch"`
	Reason   State  `json:"reason"`
	Package  string `json:"package,omitempty"` // whose subscription decides
	Text     string `json:"text"`
}

// Verdicts has one for each service that a package names and, if a package holds
// every service, one for all the others.
func (c Card) Verdicts() []Verdict {
	var services []uint16
	for _, p := range c.onSale {
		services = append(services, namedServices(p.Package)...)
	}
	slices.Sort(services)
	verdicts := []Verdict{}
	for _, service := range slices.Compact(services) {
		verdicts = append(verdicts, c.Verdict(service))
	}
	return verdicts
}

// Verdict judges one service.
func (c Card) Verdict(service uint16) Verdict {
	var holders []string
	for _, p := range c.onSale {
		if holdsService(p.Package, service) {
			holders = append(holders, p.Name)
		}
	}
	cannot := func(reason State, text string) Verdict { return Verdict{Service: service, Reason: reason, Text: text} }
	switch {
	case c.Standing == store.Revoked.String():
		return cannot(Revoked, "the authority has revoked the chip")
	case c.Withdrawn:
		return cannot(Withdrawn, "the card was withdrawn after a breach, and needs a successor")
	case c.Card == 0:
		return cannot(NoCard, "the chip has not been issued a card")
	case len(holders) == 0:
		return cannot(NotOnSale, "no package holds this service")
	}
	for _, state := range []State{Active, Overdue, Suspended, Pending, Ended} {
		for _, s := range c.Subscriptions {
			if s.State == state && slices.Contains(holders, s.Package) {
				return Verdict{service, state == Active || state == Overdue, state, s.Package, s.explain()}
			}
		}
	}
	return cannot(NotSubscribed, "the card has no subscription to a package that holds this service, such as "+holders[0])
}

// anyService stands for all services that no package names.
const anyService = 0

func namedServices(p store.Package) []uint16 {
	if len(p.Services) == 0 {
		return []uint16{anyService}
	}
	return p.Services
}

func holdsService(p store.Package, service uint16) bool {
	return len(p.Services) == 0 || slices.Contains(p.Services, service)
}

func (s Subscription) explain() string {
	const layout = time.DateTime + " MST"
	subject := "the subscription to " + s.Package
	switch {
	case s.State == Suspended:
		return "the card is suspended, and keeps " + subject
	case s.State == Pending:
		return fmt.Sprintf("%s is to start at %s", subject, s.From.Format(layout))
	case s.State == Ended:
		return fmt.Sprintf("%s ended at %s", subject, s.Until.Format(layout))
	case s.State == Overdue:
		return fmt.Sprintf("%s ran out at %s, but has not been ended yet", subject, s.Until.Format(layout))
	case s.Until.IsZero():
		return subject + " runs, and has no end"
	}
	return fmt.Sprintf("%s runs until %s", subject, s.Until.Format(layout))
}
