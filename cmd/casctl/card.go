package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/keyladder/keyladder/internal/ca/client"
	"github.com/keyladder/keyladder/internal/cli"
	"github.com/keyladder/keyladder/internal/message/human"
	"github.com/keyladder/keyladder/internal/operator"
)

func newCardCommand(console *cli.Console) *cobra.Command {
	return group("card", "Issue cards, and hand them to decoders",
		newIssueCommand(console), newExportCommand(console), newInstallCommand(console), newCardListCommand(console))
}

func newIssueCommand(console *cli.Console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "issue (CHIP --decoder DIR | CHIP... --out DIR | --csv FILE | --all [--withdrawn]) --headend H",
		Short: "Issue new cards, and pair their chips",
		Long: `Issue new cards, and pair their chips.

A card that the chip had before is shut out, and the new one inherits its
entitlements. Cards are secret: hand them over out of band. After --csv or --all
without --out, casctl card export writes the cards when they are needed.`,
		Example: `  casctl card issue 3fa85f6457174562 --decoder decoder --headend headend
  casctl card issue --csv customers.csv --out cards --headend headend
  casctl card issue --all --headend headend`,
	}
	cards := newHandover(cmd, "every certified chip that has no valid card; if interrupted, run it again", false)
	withdrawn := cmd.Flags().Bool("withdrawn", false, "with --all: leave out the chips that never had a card")
	cmd.Args = cobra.MatchAll(cmd.Args, func(cmd *cobra.Command, _ []string) error {
		if *withdrawn && !cards.all {
			return usage(cmd, "--withdrawn goes with --all")
		}
		return nil
	})
	return changingKeys(console, cmd, func(c call, h *operator.Headend) (err error) {
		if err := cards.prepare(c); err != nil {
			return err
		}
		var issued operator.Issued
		if cards.all {
			if issued, err = h.IssueMissing(c.Context(), *withdrawn); err != nil {
				return fmt.Errorf("stopped after %s: %w", human.Counted(issued.Cards, "card"), err)
			}
		} else if issued, err = h.Issue(c.Context(), cards.chips.ids()); err != nil {
			return cards.chips.locate(err)
		}
		outcome := "issued " + human.Counted(issued.Cards, "card")
		if issued.Replaced > 0 {
			outcome += ", and shut out " + human.Counted(issued.Replaced, "earlier card")
		}
		if place := cards.decoder + cards.out; place != "" {
			if err := cards.deliver(c, h); err != nil {
				return fmt.Errorf("%s, but: %w; put that right and run casctl card export", outcome, err)
			}
			outcome += fmt.Sprintf("; wrote %s to %s", human.Counted(cards.count, "card"), place)
		}
		c.say("%s", outcome)
		return warnOfUnfinishedRecovery(c, h)
	})
}

func newExportCommand(console *cli.Console) *cobra.Command {
	cmd := &cobra.Command{
		Use:     "export (CHIP... | --csv FILE | --all) (--out DIR | --decoder DIR) --headend H",
		Short:   "Write out cards that have been issued, and change nothing",
		Example: "  casctl card export --csv shipment.csv --out cards --headend headend",
	}
	cards := newHandover(cmd, "every valid card", true)
	return onHeadend(console, cmd, func(c call, h *operator.Headend) error {
		if err := cards.prepare(c); err != nil {
			return err
		}
		if err := cards.deliver(c, h); err != nil {
			return cards.chips.locate(err)
		}
		c.say("wrote %s to %s", human.Counted(cards.count, "card"), cards.decoder+cards.out)
		return nil
	})
}

func newInstallCommand(console *cli.Console) *cobra.Command {
	cmd := &cobra.Command{
		Use:     "install FILE --decoder DIR",
		Short:   "Put a card file into its chip's decoder folder",
		Example: "  casctl card install cards/3fa85f6457174562.card --decoder decoder",
		Args:    arguments(1, 1),
	}
	decoder := cmd.Flags().String("decoder", "", "the decoder folder `DIR`")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if *decoder == "" {
			return usage(cmd, "--decoder is missing")
		}
		card, err := client.ReadCard(args[0])
		if err != nil {
			return checkPath(err)
		}
		if err := client.InstallCard(*decoder, card); err != nil {
			return err
		}
		call{cmd, args, console}.say("installed the card of head-end %s in %s", card.Info().Headend, *decoder)
		return nil
	}
	return cmd
}
