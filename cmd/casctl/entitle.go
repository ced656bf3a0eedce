package main

import (
	"github.com/spf13/cobra"

	"github.com/keyladder/keyladder/internal/cli"
	"github.com/keyladder/keyladder/internal/format/dates"
	"github.com/keyladder/keyladder/internal/message/human"
	"github.com/keyladder/keyladder/internal/operator"
)

const csvHelp = `A CSV file has a chip and a package in each row: in that order, or anywhere under
the headings chip and package. With PACKAGE, a column of chips is enough. It may
be saved from a spreadsheet in any of the usual ways. If one row is bad, none is
applied.`

const termColumnsHelp = `The columns from, until, customer and status are read too.`

func newEntitleCommand(console *cli.Console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "entitle (CHIP PACKAGE | --csv FILE [PACKAGE]) [--from DATE] [--until DATE] --headend H",
		Short: "Let a chip's card open the services of a package",
		Long: `Let a chip's card open the services of a package.

A card has one subscription to a package, and this replaces its dates. A start that
follows on from the present end renews it without a gap. casctl serve or casctl
expire must run for subscriptions to start and end.

` + datesHelp + "\n\n" + csvHelp + " " + termColumnsHelp,
		Example: `  casctl entitle 3fa85f6457174562 sport --headend headend
  casctl entitle 3fa85f6457174562 sport --until +1mo --customer C-1042 --headend headend
  casctl entitle --csv orders.csv --headend headend`,
	}
	o := newGrant(cmd, operator.Renew)
	cmd.Flags().String("from", "", "start at this `DATE` (default: now)")
	cmd.Flags().String("until", "", "end after this `DATE`, or a length such as +1mo after the start (default: never)")
	cmd.Flags().StringVar(&o.model.Customer, "customer", "", "give the card this customer `REFERENCE`")
	cmd.Args = cobra.MatchAll(o.packageArguments, func(cmd *cobra.Command, _ []string) error { return o.parseTerm(cmd) })
	return onHeadend(console, takingAway(cmd), foreseeing(o.run(func(t operator.Tally) (string, bool) {
		return human.Counted(t.Added+t.Changed+t.Removed, "entitlement") + showTerm(o.model.Term, o.reader.Zone) +
			besides("in place of other dates", t.Changed) + besides("running, and stopped until the new start", t.Removed) +
			besides("held already", t.Unchanged) + besides("customer references set", t.Customers), t.Removed > 0
	}, "grant", "granted")))
}

// newGrant gives cmd the flags that entitle and sync share.
func newGrant(cmd *cobra.Command, action operator.Action) *order {
	o := &order{model: operator.Edit{Action: action}}
	o.addFlag(cmd)
	o.timeFlags.add(cmd)
	cmd.Flags().BoolVar(&o.skipUnknown, "skip-unknown", false, "pass over the rows of chips that are unknown, revoked or without a card, and warn of them")
	return o
}

func (o *order) parseTerm(cmd *cobra.Command) (err error) {
	if err := o.timeFlags.parse(); err != nil {
		return err
	}
	term := &o.model.Term
	if term.From, err = o.read(cmd, "from", dates.Reader.Start); err != nil {
		return err
	}
	o.reader.Begun, o.until = term.From, cmd.Flag("until").Value.String()
	if term.Until, err = o.read(cmd, "until", dates.Reader.End); err != nil {
		return err
	}
	if !term.Until.IsZero() && !term.Until.After(o.reader.Now) {
		return cli.Usagef("--until %s is in the past; give a later date, or use casctl unentitle", showTime(term.Until, o.reader.Zone))
	}
	if err := term.Check(); err != nil {
		return err
	}
	return operator.CheckCustomer(o.model.Customer)
}

func newUnentitleCommand(console *cli.Console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "unentitle (CHIP PACKAGE | --csv FILE [PACKAGE]) --headend H",
		Short: "Shut a chip's card out of a package, which gets a new key",
		Long: "Shut a chip's card out of a package, which gets a new key.\n\n" + csvHelp +
			" A chip that the head-end does not know holds nothing, and only draws a warning.",
		Example: `  casctl unentitle 3fa85f6457174562 sport --headend headend
  casctl unentitle --csv unpaid.csv sport --emergency --headend headend`,
	}
	o := &order{model: operator.Edit{Action: operator.Unsubscribe}, skipUnknown: true}
	o.addFlag(cmd)
	cmd.Args = o.packageArguments
	return changingKeys(console, takingAway(cmd), o.run(func(t operator.Tally) (string, bool) {
		return human.Counted(t.Removed, "entitlement") + besides("not held", t.Unchanged+t.Changed), t.Removed > 0
	}, "end", "ended"))
}

// packageArguments is the Args of a command that takes a chip and a package, or --csv.
func (o *order) packageArguments(cmd *cobra.Command, args []string) error {
	if len(args) > 0 {
		o.model.Package = args[len(args)-1]
	}
	if o.file != "" {
		return arguments(0, 1)(cmd, args)
	}
	if err := arguments(2, 2)(cmd, args); err != nil {
		return err
	}
	if o.model.Package == "" {
		return usage(cmd, "the package is missing")
	}
	return o.chipList.parse(args[:1])
}

func newExpireCommand(console *cli.Console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "expire --headend H",
		Short: "Start and end the subscriptions whose time has come",
		Long: `Start and end the subscriptions whose time has come.

Run it from a timer if casctl serve does not run. Several may run at once, and
while nothing is due it writes nothing.`,
		Example: "  casctl expire --quiet --headend headend",
		Args:    arguments(0, 0),
	}
	counts := func(due operator.Due) string {
		return human.Counted(due.Ended, "subscription") + besides("started", due.Started)
	}
	return changingKeys(console, takingAway(cmd), func(c call, h *operator.Headend) error {
		due, done, err := rehearse(c, h, func(h *operator.Headend) (operator.Due, error) { return h.ApplyDue(c.Context()) },
			func(due operator.Due) plan { return plan{"end " + counts(due), due.Ended > 0} })
		if done {
			c.say("ended %s", counts(due))
		}
		return err
	})
}
