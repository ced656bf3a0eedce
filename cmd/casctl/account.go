package main

import (
	"cmp"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/keyladder/keyladder/internal/cli"
	"github.com/keyladder/keyladder/internal/message/human"
	"github.com/keyladder/keyladder/internal/operator"
)

// chipOrder makes cmd do the same to some chips, or to those of a file.
func chipOrder(cmd *cobra.Command, action operator.Action) *order {
	o := &order{model: operator.Edit{Action: action}}
	o.addFlag(cmd)
	cmd.Args = o.chipArguments
	return o
}

func newSuspendCommand(console *cli.Console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "suspend (CHIP... | --csv FILE) --headend H",
		Short: "Shut cards out of all their packages, and keep their subscriptions",
		Long: `Shut cards out of all their packages, and keep their subscriptions, whose dates
run on. A card stays suspended through sales, syncs and its own replacement.`,
		Example: "  casctl card suspend 3fa85f6457174562 --headend headend",
	}
	o := chipOrder(cmd, operator.Suspend)
	o.skipUnknown = true
	return changingKeys(console, takingAway(cmd), o.run(func(t operator.Tally) (string, bool) {
		return human.Counted(t.Changed, "card") + besides("suspended already", t.Unchanged), t.Changed > 0
	}, "suspend", "suspended"))
}

func newResumeCommand(console *cli.Console) *cobra.Command {
	cmd := &cobra.Command{
		Use:     "resume (CHIP... | --csv FILE) --headend H",
		Short:   "Give suspended cards their subscriptions back",
		Example: "  casctl card resume 3fa85f6457174562 --headend headend",
	}
	return onHeadend(console, cmd, foreseeing(chipOrder(cmd, operator.Resume).run(func(t operator.Tally) (string, bool) {
		return human.Counted(t.Changed, "card") + besides("not suspended", t.Unchanged), false
	}, "resume", "resumed")))
}

func newCustomerCommand(console *cli.Console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "customer (CHIP REFERENCE | --csv FILE) --headend H",
		Short: "Give cards your own customer reference",
		Long: `Give cards your own customer reference, by which they can be found. An empty one
removes it. A file needs the headings chip and customer.

References stay in the log for good, so leave names and addresses to the billing system.`,
		Example: "  casctl card customer 3fa85f6457174562 C-1042 --headend headend",
	}
	o := chipOrder(cmd, operator.Refer)
	cmd.Args = func(cmd *cobra.Command, args []string) error {
		if o.file != "" {
			return arguments(0, 0)(cmd, args)
		}
		if err := arguments(2, 2)(cmd, args); err != nil {
			return err
		}
		o.model.Customer = args[1]
		return cmp.Or(o.chipList.parse(args[:1]), operator.CheckCustomer(args[1]))
	}
	return onHeadend(console, cmd, o.run(func(t operator.Tally) (string, bool) {
		return human.Counted(t.Customers, "customer reference"), false
	}, "set", "set"))
}

func newShowCommand(console *cli.Console) *cobra.Command {
	var chips chipList
	cmd := &cobra.Command{
		Use:     "show CHIP --headend H",
		Short:   "Show a card's subscriptions, and why it can or cannot watch each service",
		Example: "  casctl card show 3fa85f6457174562 --headend headend",
		Args:    cobra.MatchAll(arguments(1, 1), func(_ *cobra.Command, args []string) error { return chips.parse(args) }),
	}
	asJSON := addJSONFlag(cmd)
	return onHeadend(console, cmd, func(c call, h *operator.Headend) error {
		card, err := h.Card(c.Context(), chips.ids()[0])
		if err != nil {
			return err
		}
		if !*asJSON {
			return printTable(c.OutOrStdout(), cardRows(card))
		}
		return printJSON(c.OutOrStdout(), struct {
			operator.Card
			Services []operator.Verdict `json:"services"`
		}{card, card.Verdicts()})
	})
}

func cardRows(card operator.Card) [][]string {
	state := cardNumber(card.Card)
	if card.Suspended {
		state += ", suspended"
	}
	rows := [][]string{{"chip", card.Chip + ", " + card.Standing}, {"card", state}, {"customer", cmp.Or(card.Customer, "none")}}
	for _, s := range card.Subscriptions {
		rows = append(rows, []string{"subscription", s.Package + ": " + string(s.State) + showTerm(s.Term, time.Local)})
	}
	for _, v := range card.Verdicts() {
		answer := "no: "
		if v.CanWatch {
			answer = "yes: "
		}
		rows = append(rows, []string{"service " + serviceName(v.Service), answer + v.Text})
	}
	return rows
}

// serviceName words 0, which stands for the services that no package names.
func serviceName(service uint16) string {
	if service == 0 {
		return "other"
	}
	return strconv.Itoa(int(service))
}
