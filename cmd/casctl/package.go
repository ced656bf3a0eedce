package main

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keyladder/keyladder/internal/cli"
	"github.com/keyladder/keyladder/internal/message/human"
	"github.com/keyladder/keyladder/internal/operator"
)

func newPackageCommand(console *cli.Console) *cobra.Command {
	return group("package", "Define the sets of services that are sold together",
		newPackageAddCommand(console), newPackageListCommand(console), newRotateCommand(console),
		newPackageChangeCommand(console), newPackageRemoveCommand(console))
}

func parseService(word string) (uint16, error) {
	id, ok := parseID(word)
	if !ok {
		return 0, cli.Usagef("--service cannot be %.40q; give a service id from 1 to 65535, as casctl inspect shows it", word)
	}
	return id, nil
}

// takeServices makes cmd take a package's name and its services.
func takeServices(cmd *cobra.Command, otherwise string) *[]uint16 {
	services := new([]uint16)
	words := cmd.Flags().StringArray("service", nil, "a service `ID` in the package; repeat it for more"+otherwise)
	cmd.Args = cobra.MatchAll(arguments(1, 1), func(_ *cobra.Command, args []string) error {
		for _, list := range *words {
			for word := range strings.SplitSeq(list, ",") {
				id, err := parseService(word)
				if err != nil {
					return err
				}
				*services = append(*services, id)
			}
		}
		return cli.Usage(operator.CheckPackageName(args[0]))
	})
	return services
}

func newPackageAddCommand(console *cli.Console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "add NAME [--service ID]... --headend H",
		Short: "Add a package of some services, or of every service",
		Example: `  casctl package add everything --headend headend
  casctl package add sport --service 101 --service 0x66 --headend headend`,
	}
	services := takeServices(cmd, " (default: every service)")
	return onHeadend(console, cmd, func(c call, h *operator.Headend) error {
		err := h.AddPackage(c.Context(), c.args[0], *services)
		if err == nil {
			c.say("added package %s; services: %s", c.args[0], operator.ServiceList(*services))
		}
		return err
	})
}

func newPackageChangeCommand(console *cli.Console) *cobra.Command {
	cmd := &cobra.Command{
		Use:     "change NAME (--service ID... | --all-services) --headend H",
		Short:   "Replace the services of a package, and keep its entitlements",
		Example: "  casctl package change sport --service 101 --service 103 --headend headend",
	}
	services := takeServices(cmd, "")
	everything := cmd.Flags().Bool("all-services", false, "widen it to every service")
	cmd.Args = cobra.MatchAll(cmd.Args, func(cmd *cobra.Command, _ []string) error {
		if *everything == (len(*services) > 0) {
			return usage(cmd, "give either --service or, to widen the package to every service, --all-services")
		}
		return nil
	})
	return changingKeys(console, takingAway(cmd), func(c call, h *operator.Headend) error {
		p, done, err := rehearse(c, h, func(h *operator.Headend) (before operator.PackageStatus, err error) {
			before, unread := h.Package(c.Context(), c.args[0])
			return before, cmp.Or(h.ChangePackage(c.Context(), c.args[0], *services), unread)
		}, func(p operator.PackageStatus) plan {
			return plan{fmt.Sprintf("change the services of %s from %s to %s, for %s", p.Name, operator.ServiceList(p.Services), operator.ServiceList(*services), human.Counted(p.Entitled, "entitled card")), p.Entitled > 0}
		})
		if done {
			c.say("changed package %s; services: %s; were: %s; entitled: %s", p.Name, operator.ServiceList(*services), operator.ServiceList(p.Services), human.Counted(p.Entitled, "card"))
		}
		return err
	})
}

func newPackageRemoveCommand(console *cli.Console) *cobra.Command {
	return changingKeys(console, takingAway(&cobra.Command{
		Use:     "remove NAME --headend H",
		Short:   "Remove a package and all entitlements to it",
		Example: "  casctl package remove sport --headend headend",
		Args:    arguments(1, 1),
	}), func(c call, h *operator.Headend) error {
		what := func(count int) string { return "package " + c.args[0] + " with " + human.Counted(count, "entitlement") }
		count, done, err := rehearse(c, h, func(h *operator.Headend) (int, error) { return h.RemovePackage(c.Context(), c.args[0]) },
			func(count int) plan { return plan{"remove " + what(count), true} })
		if done {
			c.say("removed %s", what(count))
		}
		return err
	})
}

func newRotateCommand(console *cli.Console) *cobra.Command {
	return changingKeys(console, takingAway(&cobra.Command{
		Use:     "rotate NAME --headend H",
		Short:   "Give a package a new key",
		Example: "  casctl package rotate sport --headend headend\n  casctl package rotate sport --emergency --headend headend",
		Args:    arguments(1, 1),
	}), func(c call, h *operator.Headend) error {
		epoch, done, err := rehearse(c, h, func(h *operator.Headend) (uint32, error) { return h.Rotate(c.Context(), c.args[0]) },
			func(uint32) plan { return plan{"give package " + c.args[0] + " a new key", h.Emergency} })
		if done {
			c.say("package %s has a new key, of epoch %d", c.args[0], epoch)
		}
		return err
	})
}

func newPackageListCommand(console *cli.Console) *cobra.Command {
	cmd := &cobra.Command{
		Use:     "list --headend H",
		Short:   "List the packages",
		Example: "  casctl package list --headend headend --json",
		Args:    arguments(0, 0),
	}
	asJSON := addJSONFlag(cmd)
	return onHeadend(console, cmd, func(c call, h *operator.Headend) error {
		packages, err := h.Packages(c.Context())
		if err != nil {
			return err
		}
		if *asJSON {
			return printJSON(c.OutOrStdout(), packages)
		}
		rows := [][]string{{"PACKAGE", "ID", "EPOCH", "ENTITLED", "SERVICES"}}
		for _, p := range packages {
			rows = append(rows, []string{p.Name, strconv.Itoa(int(p.ID)), strconv.Itoa(int(p.Epoch)), strconv.Itoa(p.Entitled), operator.ServiceList(p.Services)})
		}
		return printTable(c.OutOrStdout(), rows)
	})
}
