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
	return group("card", "Issue cards, hand them to decoders, look them up and suspend them",
		newIssueCommand(console), newExportCommand(console), newInstallCommand(console), newCardListCommand(console),
		newShowCommand(console), newCustomerCommand(console), newSuspendCommand(console), newResumeCommand(console), newRefreshCommand(console))
}

func newIssueCommand(console *cli.Console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "issue (CHIP --decoder DIR | CHIP... --out DIR | --csv FILE | --all [--withdrawn]) --headend H",
		Short: "Issue new cards, and pair their chips",
		Long: `Issue new cards, and pair their chips.

A card that the chip had before is shut out, and the new one inherits its
subscriptions. To issue only to chips that have none, give --skip-existing.

Cards are secret: hand them over out of band. After --csv or --all without --out,
casctl card export writes the cards when they are needed.`,
		Example: `  casctl card issue 3fa85f6457174562 --decoder decoder --headend headend
  casctl card issue --csv customers.csv --skip-existing --out cards --headend headend
  casctl card issue --all --headend headend`,
	}
	cards := newHandover(cmd, "every certified chip that has no valid card; if interrupted, run it again", false)
	withdrawn := cmd.Flags().Bool("withdrawn", false, "with --all: leave out the chips that never had a card")
	skip := cmd.Flags().Bool("skip-existing", false, "leave a chip that has a valid card as it is; --out gets that card")
	cmd.Args = cobra.MatchAll(cmd.Args, func(cmd *cobra.Command, _ []string) error {
		if *withdrawn && !cards.all {
			return usage(cmd, "--withdrawn goes with --all")
		}
		return nil
	})
	return changingKeys(console, takingAway(cmd), func(c call, h *operator.Headend) error {
		if err := cards.prepare(c); err != nil {
			return err
		}
		issued, done, err := rehearse(c, h, func(h *operator.Headend) (operator.Issued, error) { return issue(c, h, cards, *withdrawn, *skip) },
			func(issued operator.Issued) plan {
				return plan{"issue " + issuedCards(issued), issued.Replaced > 0 && !cards.all && !*skip}
			})
		if !done {
			return err
		}
		if issued.Replaced > 0 && cards.chips.file != "" && !*skip {
			c.warn("%s in the file had a card, which no longer works; to leave such chips alone, give --skip-existing", human.Counted(issued.Replaced, "chip"))
		}
		outcome := "issued " + issuedCards(issued)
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

func issue(c call, h *operator.Headend, cards *handover, onlyWithdrawn, skipExisting bool) (issued operator.Issued, err error) {
	switch {
	case cards.all:
		if issued, err = h.IssueMissing(c.Context(), onlyWithdrawn); err != nil {
			err = fmt.Errorf("stopped after %s: %w", human.Counted(issued.Cards, "card"), err)
		}
	case skipExisting:
		issued, err = h.IssueNew(c.Context(), cards.chips.ids())
	default:
		issued, err = h.Issue(c.Context(), cards.chips.ids())
	}
	return issued, cards.chips.locate(err)
}

func issuedCards(issued operator.Issued) string {
	text := human.Counted(issued.Cards, "card")
	if issued.Replaced > 0 {
		text += ", and shut out " + human.Counted(issued.Replaced, "earlier card")
	}
	return text + besides("had one already", issued.Skipped)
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
		Short:   "Put a card file, and the .learned file beside it, into its chip's decoder folder",
		Example: "  casctl card install cards/3fa85f6457174562.card --decoder decoder",
		Args:    arguments(1, 1),
	}
	decoder := cmd.Flags().String("decoder", "", "the decoder folder `DIR`")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if *decoder == "" {
			return usage(cmd, "--decoder is missing")
		}
		card, err := client.ReadHandover(args[0])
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
