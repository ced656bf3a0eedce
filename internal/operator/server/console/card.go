package console

import (
	"crypto/sha256"
	"fmt"
	"net/url"

	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/internal/operator/server/problem"
)

const historyRows = 15

func cardPath(chip string) string { return "/cards/" + chip }

type cardPage struct {
	operator.Card
	Answers []answer
	OnSale  []string
	Lengths []int
	Seen    string
	Typed   url.Values // of a form that was refused
	History history
}

// An answer is a verdict, and all the services that it is given for.
type answer struct {
	operator.Verdict
	Services []uint16
	Others   bool // those that no package names
}

func (c calendar) answers(card operator.Card) (all []answer) {
	places := map[string]int{}
	for _, verdict := range card.Verdicts() {
		verdict.Text = c.why(card, verdict)
		if _, known := places[verdict.Text]; !known {
			places[verdict.Text], all = len(all), append(all, answer{Verdict: verdict})
		}
		if a := &all[places[verdict.Text]]; verdict.Service == 0 {
			a.Others = true
		} else {
			a.Services = append(a.Services, verdict.Service)
		}
	}
	return all
}

// card reads the card that the path names.
func (v *visit) card() (operator.Card, error) {
	chip, err := problem.ParseChip(v.r.PathValue("chip"))
	if err != nil {
		return operator.Card{}, err
	}
	return v.headend.Card(v.r.Context(), chip)
}

func subscriptionTo(card operator.Card, name string) (s operator.Subscription, has bool) {
	for _, s := range card.Subscriptions {
		if s.Package == name {
			return s, true
		}
	}
	return s, false
}

// fingerprint differs whenever the dates of a card's subscriptions do.
func fingerprint(card operator.Card) string {
	digest := sha256.New()
	for _, s := range card.Subscriptions {
		fmt.Fprintf(digest, "%q %s\n", s.Package, s.Term)
	}
	return fmt.Sprintf("%.8x", digest.Sum(nil))
}

func (v *visit) showCard() error { return v.showCardAfter(nil) }

// showCardAfter also tells of a refusal, if there was one.
func (v *visit) showCardAfter(refusal error) error {
	card, err := v.card()
	if err != nil {
		return err
	}
	data := cardPage{Card: card, Answers: v.calendar.answers(card), OnSale: card.OnSale(), Lengths: saleMonths, Seen: fingerprint(card), Typed: v.r.PostForm}
	if data.History, err = v.history(card.Chip, 0, historyRows); err != nil {
		return err
	}
	p := page{template: "card", title: "Chip " + card.Chip}
	if refusal != nil {
		p = v.failed(p, refusal)
	}
	return show(v, p, data)
}
