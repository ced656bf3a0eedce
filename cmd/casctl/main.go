// Casctl runs a conditional-access operation: chips, the authority, head-ends,
// cards, packages and entitlements.
package main

import (
	"context"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keyladder/keyladder/internal/cli"
)

func main() {
	ctx, stop := cli.SignalContext()
	status := run(ctx, os.Args[1:])
	stop()
	os.Exit(status)
}

func run(ctx context.Context, args []string) int {
	console := cli.NewConsole("casctl", os.Stderr)
	return console.Exit(execute(ctx, newRoot(console), args))
}

func newRoot(console *cli.Console) *cobra.Command {
	cobra.EnableCommandSorting = false
	root := group("casctl", "Run a conditional-access operation: chips, cards, packages and entitlements")
	root.Long = root.Short + `.

Results go to standard output and messages to standard error.
Exit status: 0 done, 1 failed, 2 wrong usage, 3 a stream was read but a check failed.`
	root.Example = `  casctl demo keys
  scrambler --headend keys/headend -i clear.ts | descrambler --decoder keys/decoder | ffplay -
  casctl headend status --headend keys/headend`
	root.Version = cli.Version()
	root.SetVersionTemplate("casctl {{.Version}}\n")
	root.SilenceErrors, root.SilenceUsage = true, true
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return cli.FlagError(cmd.CommandPath(), cmd.Flags(), err)
	})
	console.AddFlags(root.PersistentFlags())
	root.AddCommand(
		newDemoCommand(console),
		newChipCommand(console),
		newAuthorityCommand(console),
		newHeadendCommand(console),
		newCardCommand(console),
		newPackageCommand(console),
		newEntitleCommand(console),
		newUnentitleCommand(console),
		newSyncCommand(console),
		newExpireCommand(console),
		newReportCommand(console),
		newLogCommand(console),
		newServeCommand(console),
		newTokenCommand(console),
		newTraceCommand(console),
		newInspectCommand(console),
		newECMGCommand(console),
		newBISSCACommand(),
		newSymmetricCommand(),
		newDrillCommand(console),
	)
	return root
}

// group returns a command that only holds others. Left to itself, cobra answers
// a misspelt member with the help text and exit status 0.
func group(name, summary string, members ...*cobra.Command) *cobra.Command {
	cmd := &cobra.Command{
		Use: name, Short: summary, Args: cobra.ArbitraryArgs,
		SuggestionsMinimumDistance: 2, DisableFlagsInUseLine: true,
		FParseErrWhitelist: cobra.FParseErrWhitelist{UnknownFlags: true},
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if len(args) == 0 {
			var names []string
			for _, member := range cmd.Commands() {
				if member.IsAvailableCommand() {
					names = append(names, member.Name())
				}
			}
			return cli.Usagef("give a command: %s; see %s --help", strings.Join(names, ", "), cmd.CommandPath())
		}
		return unknownCommand(cmd, args[0])
	}
	cmd.AddCommand(members...)
	return cmd
}

// unlimited is the most arguments of a command that takes any number.
const unlimited = -1

// arguments is cobra.RangeArgs with the exit status for wrong usage.
func arguments(least, most int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		switch {
		case len(args) < least:
			return usage(cmd, "too few arguments")
		case len(args) > most && most != unlimited:
			return usage(cmd, "too many arguments")
		}
		return nil
	}
}

// usage is an error that shows how cmd is called.
func usage(cmd *cobra.Command, cause string) error {
	return cli.Usagef("%s; usage: %s %s", cause, cmd.Parent().CommandPath(), cmd.Use)
}
