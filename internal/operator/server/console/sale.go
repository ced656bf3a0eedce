package console

import (
	"fmt"
	"net/http"
	"strconv"
	"time"

	"github.com/keyladder/keyladder/internal/format/dates"
	"github.com/keyladder/keyladder/internal/message/fault"
	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/internal/operator/server/problem"
	"github.com/keyladder/keyladder/klad"
)

var saleMonths = []int{1, 3, 6, 12}

var errStale = problem.Problem{
	Status: http.StatusConflict,
	Detail: "the card's subscriptions have changed since the form was shown; check them below before you sell again",
}

// A sale is what the form asks for, and what the card has already.
type sale struct {
	calendar
	name   string
	typed  operator.Term
	months int
	held   *operator.Subscription // nil unless it runs or is yet to start
}

func (v *visit) sell(chip klad.ChipID) (string, error) {
	card, err := v.card()
	if err != nil {
		return "", err
	}
	// Months are added to what the card has, so a second click must not count.
	if v.r.PostForm.Get("seen") != fingerprint(card) {
		return "", errStale
	}
	s, err := v.readSale(card)
	if err != nil {
		return "", fault.Invalid(err)
	}
	term, err := s.newTerm()
	if err != nil {
		return "", fault.Invalid(err)
	}
	done := "sold " + s.name + " " + s.term(operator.Term{From: s.typed.From, Until: term.Until})
	if card.Suspended {
		done += "; the card is still suspended"
	}
	return v.apply(operator.Edit{Action: operator.Renew, Chip: chip, Package: s.name, Term: term}, done)
}

func (v *visit) readSale(card operator.Card) (s sale, err error) {
	form, reader := v.r.PostForm, dates.Reader{Zone: v.Zone}
	s = sale{calendar: v.calendar, name: form.Get("package")}
	s.months, _ = strconv.Atoi(form.Get("months")) // 0 is no end
	if held, has := subscriptionTo(card, s.name); has && !over(held.Term) {
		s.held = &held
	}
	if s.typed.From, err = reader.Start(form.Get("from")); err != nil {
		return s, fmt.Errorf("the first day %w", err)
	}
	if s.typed.Until, err = reader.End(form.Get("until")); err != nil {
		return s, fmt.Errorf("the last day %w", err)
	}
	return s, nil
}

func over(t operator.Term) bool { return !t.Until.IsZero() && !t.Until.After(time.Now()) }

// newTerm takes a last day before a length. Without a first day, months follow on from what is held.
func (s sale) newTerm() (term operator.Term, err error) {
	term, countFrom := s.typed, s.typed.From
	if s.held != nil && s.typed.From.IsZero() {
		term.From, countFrom = s.held.From, s.held.Until
	}
	if s.byLength() {
		if term.Until, err = (dates.Reader{Zone: s.zone, Begun: countFrom}).End(fmt.Sprintf("+%d months", s.months)); err != nil {
			return term, err
		}
	}
	if over(term) {
		return term, fmt.Errorf("that would have ended at %s; give a later day", s.end(term.Until))
	}
	return term, s.checkLoss(term)
}

func (s sale) byLength() bool { return s.typed.Until.IsZero() && s.months > 0 }

// checkLoss lets a sale take time away only by a last day that has been typed.
func (s sale) checkLoss(term operator.Term) error {
	if s.held == nil {
		return nil
	}
	has := fmt.Sprintf("the card has %s %s", s.name, s.term(s.held.Term))
	endless := s.held.Until.IsZero()
	switch {
	case s.byLength() && (endless || term.Until.Before(s.held.Until)):
		return fmt.Errorf("%s; to end it sooner, give a last day", has)
	case s.held.State == operator.Pending, !s.typed.From.After(time.Now()):
		return nil
	case endless || s.typed.From.After(s.held.Until.Add(time.Second)):
		return fmt.Errorf("%s, and that first day would stop it now; leave the first day empty, or sell it once this has ended", has)
	}
	return nil
}
