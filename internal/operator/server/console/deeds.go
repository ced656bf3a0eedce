package console

import (
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/keyladder/keyladder/internal/format/dates"
	"github.com/keyladder/keyladder/internal/message/fault"
	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/internal/operator/server/problem"
	"github.com/keyladder/keyladder/klad"
)

// A deed changes a card as a form asks, and says what it has done.
type deed func(v *visit, chip klad.ChipID) (done string, err error)

var deeds = map[string]deed{
	"sell":    (*visit).sell,
	"refresh": (*visit).refresh,
	"cancel": func(v *visit, chip klad.ChipID) (string, error) {
		name := v.r.PostForm.Get("package")
		return v.takeAway(operator.Edit{Action: operator.Unsubscribe, Chip: chip, Package: name}, "cancelled "+name)
	},
	"suspend": func(v *visit, chip klad.ChipID) (string, error) {
		return v.takeAway(operator.Edit{Action: operator.Suspend, Chip: chip}, "suspended the card")
	},
	"resume": func(v *visit, chip klad.ChipID) (string, error) {
		return v.apply(operator.Edit{Action: operator.Resume, Chip: chip}, "resumed the card")
	},
	"customer": func(v *visit, chip klad.ChipID) (string, error) {
		customer := strings.TrimSpace(v.r.PostForm.Get("customer"))
		return v.apply(operator.Edit{Action: operator.Refer, Chip: chip, Customer: customer}, "saved the customer reference")
	},
}

// changeCard ends in a redirection, so that reloading the page repeats nothing.
func (v *visit) changeCard() error {
	do := deeds[v.r.PathValue("deed")]
	if do == nil {
		return errNoPage
	}
	chip, err := problem.ParseChip(v.r.PathValue("chip"))
	if err != nil {
		return err
	}
	done, err := do(v, chip)
	if err != nil {
		return v.showCardAfter(err)
	}
	v.leaveNotice(done)
	return v.goTo(cardPath(chip.String()))
}

func (v *visit) apply(e operator.Edit, done string) (string, error) {
	outcomes, err := v.headend.Apply(v.r.Context(), e)
	if err == nil && outcomes[0] == operator.Unchanged {
		done = "that was so already, and nothing has changed"
	}
	return done, err
}

var saleMonths = []int{1, 3, 6, 12}

var errStale = problem.Problem{
	Status: http.StatusConflict,
	Detail: "the card's subscriptions have changed since the form was shown; check them below before you sell again",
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
	name := v.r.PostForm.Get("package")
	var held *operator.Subscription
	if i := slices.IndexFunc(card.Subscriptions, func(s operator.Subscription) bool { return s.Package == name && !over(s.Term) }); i >= 0 {
		held = &card.Subscriptions[i]
	}
	term, err := v.readTerm(held)
	if err != nil {
		return "", fault.Invalid(err)
	}
	done := "sold " + name + ", with no end"
	if !term.Until.IsZero() {
		done = fmt.Sprintf("sold %s until %s", name, term.Until.In(v.Zone).Format(minuteLayout))
	}
	return v.apply(operator.Edit{Action: operator.Renew, Chip: chip, Package: name, Term: term}, done)
}

func over(t operator.Term) bool { return !t.Until.IsZero() && !t.Until.After(time.Now()) }

// readTerm takes a last day before a length. Without a first day, months follow on from what is held.
func (v *visit) readTerm(held *operator.Subscription) (term operator.Term, err error) {
	form, reader := v.r.PostForm, dates.Reader{Zone: v.Zone}
	if term.From, err = reader.Start(form.Get("from")); err != nil {
		return term, fmt.Errorf("the first day %w", err)
	}
	last := form.Get("until")
	if months, _ := strconv.Atoi(form.Get("months")); last == "" && months > 0 {
		last, reader.Now = fmt.Sprintf("+%d months", months), term.From
		if held != nil && term.From.IsZero() {
			if held.Until.IsZero() {
				return term, fmt.Errorf("the card has %s with no end; to end it, give a last day", held.Package)
			}
			term.From, reader.Now = held.From, held.Until
		}
	}
	if term.Until, err = reader.End(last); err != nil {
		return term, fmt.Errorf("the last day %w", err)
	}
	if over(term) {
		return term, fmt.Errorf("that would have ended at %s; give a later day", term.Until.Format(minuteLayout))
	}
	return term, nil
}
