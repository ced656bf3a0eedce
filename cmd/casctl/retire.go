package main

import (
	"github.com/spf13/cobra"

	"github.com/keyladder/keyladder/internal/cli"
	"github.com/keyladder/keyladder/internal/operator"
)

func newRetireCommand(console *cli.Console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "retire --headend H",
		Short: "End a re-key for pairs of scramblers that may only read the head-end",
		Long: `End a re-key for pairs of scramblers that may only read the head-end.

The two scramblers of a pair must drop the old sender key in the same
crypto-period, so they go by a time that is written in the head-end. Where they
cannot write it themselves, they warn once the new key has been announced. Wait
for that: a card that lacks its new pairing is dark until the carousel brings it.

A scrambler without --pair retires the old key by itself, and ignores this.`,
		Example: "  casctl headend retire --headend headend",
		Args:    arguments(0, 0),
	}
	return onHeadend(console, cmd, func(c call, h *operator.Headend) error {
		switch some, err := h.RetireSenders(c.Context()); {
		case err != nil:
			return err
		case some:
			c.say("pairs of scramblers use the newest sender key alone, within two crypto-periods and 3 s")
		default:
			c.say("the head-end has no older sender key to retire")
		}
		return nil
	})
}
