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
	holds := strings.Join(c.Packages, ",")
	if c.Suspended {
		holds = "(suspended)"
	}
	return strings.TrimSpace(fmt.Sprintf(cardColumns, c.Chip, c.Standing, cardNumber(c.Card), holds))
}

func cardNumber(card emm.CardNumber) string {
	if card == 0 {
		return "none"
	}
	return strconv.Itoa(int(card))
}

func newCardListCommand(console *cli.Console) *cobra.Command {
	var chips chipList
	cmd := &cobra.Command{
		Use:     "list [CHIP... | --customer REFERENCE | --search TEXT] --headend H",
		Short:   "List chips with their cards and entitlements",
		Example: "  casctl card list 3fa85f6457174562 --headend headend\n  casctl card list --headend headend --json",
	}
	query := operator.CardQuery{Limit: operator.MaxPage}
	cmd.Flags().StringVar(&query.Customer, "customer", "", "only the cards with this customer `REFERENCE`")
	cmd.Flags().StringVar(&query.Search, "search", "", "only the cards whose chip or customer begins with `TEXT`")
	cmd.Args = func(cmd *cobra.Command, args []string) error {
		if len(args) > 0 && query.Customer+query.Search != "" {
			return usage(cmd, "give either chips or a search")
		}
		return chips.parse(args)
	}
	asJSON := addJSONFlag(cmd)
	return onHeadend(console, cmd, func(c call, h *operator.Headend) error {
		heading := fmt.Sprintf(cardColumns, "CHIP", "STANDING", "CARD", "PACKAGES")
		return printListing(c.OutOrStdout(), *asJSON, heading, listedCard.line, func(visit func(listedCard) error) error {
			each := func(card operator.Card) error { return visit(listed(card)) }
			if query.Customer+query.Search != "" {
				return eachFound(c, h, query, each)
			}
			return chips.locate(h.EachChip(c.Context(), chips.ids(), each))
		})
	})
}

func eachFound(c call, h *operator.Headend, query operator.CardQuery, visit func(operator.Card) error) error {
	for {
		page, err := h.FindCards(c.Context(), query)
		for i := 0; err == nil && i < len(page.Cards); i++ {
			err = visit(page.Cards[i])
		}
		if query.After = page.Next; err != nil || page.Next == "" {
			return err
		}
	}
}
