package operator

import (
	"fmt"
	"slices"
	"strings"

	"github.com/keyladder/keyladder/internal/message/fault"
)

// find follows the pages of a query to their end.
func (o *office) find(q CardQuery) (chips []string) {
	for q.Limit = 2; ; {
		page := got(o.FindCards(o.Context(), q))
		for _, card := range page.Cards {
			chips = append(chips, card.Chip)
		}
		if q.After = page.Next; page.Next == "" {
			return slices.Sorted(slices.Values(chips))
		}
	}
}

func testSearch(o *office) {
	digit := o.chips[0].String()[:1]
	for i, chip := range o.chips {
		customer := []string{"Müller_%", digit + "-7", fmt.Sprint("MÜLLER ", i), "Mü"}[i%4]
		o.want(Changed, Edit{Action: Refer, Chip: chip, Customer: customer})
		if i%3 == 1 {
			o.want(Changed, Edit{Action: Suspend, Chip: chip})
		}
		o.want(Added, Edit{Action: Subscribe, Chip: chip, Package: "news"})
	}
	all := got(o.FindCards(o.Context(), CardQuery{})).Cards
	for q, wanted := range map[CardQuery]func(Card) bool{
		{}:                   func(Card) bool { return true },
		{Search: "mü"}:       func(c Card) bool { return strings.HasPrefix(c.Customer, "Mü") },
		{Search: "müller_%"}: func(c Card) bool { return c.Customer == "Müller_%" },
		{Customer: "mü"}:     func(c Card) bool { return c.Customer == "Mü" },
		{Search: digit}:      func(c Card) bool { return strings.HasPrefix(c.Chip, digit) || strings.HasPrefix(c.Customer, digit) },
		{Search: "\x00"}:     func(Card) bool { return false },
		{Package: "news"}:    func(c Card) bool { return c.Card != 0 && !c.Suspended },
		{Suspended: true}:    func(c Card) bool { return c.Suspended },

		{Search: strings.ToUpper(o.spare.String())}: func(c Card) bool { return c.Card == 0 },
	} {
		var want []string
		for _, card := range all {
			if wanted(card) {
				want = append(want, card.Chip)
			}
		}
		if found := o.find(q); !slices.Equal(found, want) || len(all) != len(o.chips)+1 {
			o.Errorf("%+v finds %v, want %v", q, found, want)
		}
	}
	for _, q := range []CardQuery{{After: "!"}, {Limit: MaxPage + 1}, {Search: "a", Suspended: true}} {
		_, err := o.FindCards(o.Context(), q)
		o.wantError(err, fault.ErrInvalid)
	}
}

func testLogPages(o *office) {
	var edits []Edit
	for i := range 700 { // the first chip's fill more than a block, and the others' more than a page of blocks
		edits = append(edits, Edit{Action: Refer, Chip: o.chips[max(0, i-400)%len(o.chips)], Customer: fmt.Sprint(i)})
	}
	o.clock.Add(1)
	got(o.As("a\tclerk").Apply(o.Context(), edits...))
	for _, newestFirst := range []bool{false, true} {
		var details []string
		for filter := (LogFilter{Since: o.time(), Actor: `A\tClerk`, NewestFirst: newestFirst}); ; {
			page := got(o.Log(o.Context(), filter, 149))
			for _, e := range page.Entries {
				details = append(details, e.Detail)
			}
			if filter.After = page.Next; page.Next == 0 {
				break
			}
		}
		if newestFirst {
			slices.Reverse(details)
		}
		if !slices.EqualFunc(details, edits, func(detail string, e Edit) bool { return detail == e.Customer }) {
			o.Errorf("newest first %v: %v", newestFirst, details)
		}
	}
	if early := o.entries(LogFilter{Until: o.time(), Action: "customer"}); len(early) != 0 {
		o.Errorf("before their time: %+v", early)
	}
}
