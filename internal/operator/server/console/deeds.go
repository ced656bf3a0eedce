package console

import (
	"strings"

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
