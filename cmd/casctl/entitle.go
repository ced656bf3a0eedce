package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keyladder/keyladder/internal/cli"
	"github.com/keyladder/keyladder/internal/message/human"
	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/internal/operator/sheet"
)

const csvHelp = `A CSV file has a chip and a package in each row: in that order, or anywhere under
the headings chip and package. With PACKAGE, a column of chips is enough. It may
be saved from a spreadsheet in any of the usual ways. If one row is bad, none is
applied.`

func newEntitleCommand(console *cli.Console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "entitle (CHIP PACKAGE | --csv FILE [PACKAGE]) --headend H",
		Short: "Let a chip's card open the services of a package",
		Long:  "Let a chip's card open the services of a package.\n\n" + csvHelp,
		Example: `  casctl entitle 3fa85f6457174562 sport --headend headend
  casctl entitle --csv orders.csv --headend headend`,
	}
	return onHeadend(console, cmd, takeEntitlements(cmd, (*operator.Headend).Entitle, "granted", "held already"))
}

func newUnentitleCommand(console *cli.Console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "unentitle (CHIP PACKAGE | --csv FILE [PACKAGE]) --headend H",
		Short: "Shut a chip's card out of a package, which gets a new key",
		Long:  "Shut a chip's card out of a package, which gets a new key.\n\n" + csvHelp,
		Example: `  casctl unentitle 3fa85f6457174562 sport --headend headend
  casctl unentitle --csv unpaid.csv sport --emergency --headend headend`,
	}
	return changingKeys(console, cmd, takeEntitlements(cmd, (*operator.Headend).Unentitle, "ended", "not held"))
}

type entitlementEdit func(*operator.Headend, context.Context, []operator.Entitlement) (changed int, err error)

// takeEntitlements gives cmd its arguments, and returns its work.
func takeEntitlements(cmd *cobra.Command, edit entitlementEdit, verb, otherwise string) func(call, *operator.Headend) error {
	var chips chipList
	var packageName string
	chips.addFlag(cmd)
	cmd.Args = func(cmd *cobra.Command, args []string) error {
		if len(args) > 0 {
			packageName = args[len(args)-1]
		}
		if chips.file != "" {
			return arguments(0, 1)(cmd, args)
		}
		if err := arguments(2, 2)(cmd, args); err != nil {
			return err
		}
		if packageName == "" {
			return usage(cmd, "the package is missing")
		}
		return chips.parse(args[:1])
	}
	return func(c call, h *operator.Headend) error {
		if err := chips.load(c); err != nil {
			return err
		}
		list := make([]operator.Entitlement, len(chips.rows))
		for i, row := range chips.rows {
			list[i] = operator.Entitlement{Chip: row.Chip, Package: cmp.Or(row.Package, packageName)}
			if err := checkPackage(list[i].Package, packageName); err != nil {
				return chips.refusal(&sheet.RowError{Line: row.Line, Err: err})
			}
		}
		changed, err := edit(h, c.Context(), list)
		if err != nil {
			return chips.locate(err)
		}
		outcome := verb + " " + human.Counted(changed, "entitlement")
		if changed < len(list) {
			outcome += fmt.Sprintf("; %s: %s", otherwise, human.Count(uint64(len(list)-changed)))
		}
		c.say("%s", outcome)
		return nil
	}
}

func checkPackage(inRow, onCommandLine string) error {
	if inRow == "" {
		return errors.New("the package is missing; put it in the second column or under the heading package, or give it on the command line")
	}
	if onCommandLine != "" && !strings.EqualFold(inRow, onCommandLine) {
		return fmt.Errorf("the row names the package %.70q and the command line %.70q; leave one out", inRow, onCommandLine)
	}
	return nil
}
