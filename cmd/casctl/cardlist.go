package main

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/cli"
	"github.com/keyladder/keyladder/internal/operator"
)

// A listedCard leaves out what goes without saying, since there may be millions.
type listedCard struct {
	Chip      string         `json:"chip"`
	Standing  string         `json:"standing"`
	Card      emm.CardNumber `json:"card"`
	Packages  []string       `json:"packages"`
	Customer  string         `json:"customer,omitempty"`
	Suspended bool           `json:"suspended,omitempty"`
	// Those that have dates, or are not active.
	Subscriptions []operator.Subscription `json:"subscriptions,omitempty"`
}

func listed(c operator.Card) listedCard {
	plain := func(s operator.Subscription) bool { return s.State == operator.Active && s.Term == operator.Term{} }
	return listedCard{c.Chip, c.Standing, c.Card, c.Packages, c.Customer, c.Suspended, slices.DeleteFunc(c.Subscriptions, plain)}
}

const cardColumns = "%-16s  %-11s  %-8s  %s"

func (c listedCard) line() string {
	card, holds := "none", strings.Join(c.Packages, ",")
	if c.Card != 0 {
		card = strconv.Itoa(int(c.Card))
	}
	if c.Suspended {
		holds = "(suspended)"
	}
	return strings.TrimSpace(fmt.Sprintf(cardColumns, c.Chip, c.Standing, card, holds))
}

func newCardListCommand(console *cli.Console) *cobra.Command {
	var chips chipList
	cmd := &cobra.Command{
		Use:     "list [CHIP...] --headend H",
		Short:   "List chips with their cards and entitlements",
		Example: "  casctl card list 3fa85f6457174562 --headend headend\n  casctl card list --headend headend --json",
		Args:    func(_ *cobra.Command, args []string) error { return chips.parse(args) },
	}
	asJSON := addJSONFlag(cmd)
	return onHeadend(console, cmd, func(c call, h *operator.Headend) error {
		heading := fmt.Sprintf(cardColumns, "CHIP", "STANDING", "CARD", "PACKAGES")
		return printListing(c.OutOrStdout(), *asJSON, heading, listedCard.line, func(visit func(listedCard) error) error {
			return h.EachChip(c.Context(), chips.ids(), func(card operator.Card) error { return visit(listed(card)) })
		})
	})
}
