package main

import (
	"cmp"
	"context"

	"github.com/spf13/cobra"

	"github.com/keyladder/keyladder/internal/cli"
	"github.com/keyladder/keyladder/internal/message/human"
)

// execute runs root. Asked for help on a command that does not exist, cobra would
// print that of its group, and no word of the mistake.
func execute(ctx context.Context, root *cobra.Command, args []string) error {
	var mistake error
	printHelp := root.HelpFunc()
	root.SetHelpFunc(func(cmd *cobra.Command, rest []string) {
		if words := cmd.Flags().Args(); cmd.HasSubCommands() && len(words) > 0 {
			mistake = unknownCommand(cmd, words[0])
			return
		}
		printHelp(cmd, rest)
	})
	root.InitDefaultHelpCmd()
	help, _, _ := root.Find([]string{"help"})
	help.Args = func(_ *cobra.Command, topic []string) error {
		if cmd, words, _ := root.Find(topic); cmd.HasSubCommands() && len(words) > 0 {
			return unknownCommand(cmd, words[0])
		}
		return nil
	}
	root.SetArgs(args)
	return cmp.Or(root.ExecuteContext(ctx), mistake)
}

func unknownCommand(group *cobra.Command, word string) error {
	hint := "see " + group.CommandPath() + " --help"
	if near := group.SuggestionsFor(word); len(near) > 0 {
		hint = "did you mean " + group.CommandPath() + " " + near[0] + "?"
	}
	return cli.Usagef("unknown command %q; %s", human.RedactArgument(word), hint)
}
