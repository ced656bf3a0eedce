package main

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/sync/errgroup"

	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/caclient"
	"github.com/keyladder/keyladder/internal/cli"
	"github.com/keyladder/keyladder/internal/keyfile"
	"github.com/keyladder/keyladder/internal/operator"
)

func newCardCommand(console *cli.Console) *cobra.Command {
	return group("card", "Issue cards, and hand them to decoders",
		newIssueCommand(console), newExportCommand(console), newInstallCommand(console), newCardListCommand(console))
}

// A handover is which cards a command is about, and where they go.
type handover struct {
	chips        chipList
	all          bool
	decoder, out string
	count        int
}

func newHandover(cmd *cobra.Command, allMeans string, needsPlace bool) *handover {
	h := new(handover)
	h.chips.addFlag(cmd)
	cmd.Flags().BoolVar(&h.all, "all", false, allMeans)
	cmd.Flags().StringVar(&h.decoder, "decoder", "", "install the card in the decoder folder `DIR`")
	cmd.Flags().StringVar(&h.out, "out", "", "write each card to `DIR`/CHIP.card")
	cmd.Args = func(cmd *cobra.Command, args []string) error {
		switch named := len(args) > 0; {
		case h.all == (named || h.chips.file != "") || named && h.chips.file != "":
			return usage(cmd, "give one of chips, --csv and --all")
		case h.decoder != "" && (len(args) != 1 || h.out != ""):
			return usage(cmd, "--decoder is for one chip, without --out")
		case h.decoder == "" && h.out == "" && (named || needsPlace):
			return usage(cmd, "--decoder or --out is missing")
		}
		return h.chips.parse(args)
	}
	return h
}

// prepare finds what faults it can before any card is replaced.
func (h *handover) prepare(c call) error {
	if err := h.chips.load(c); err != nil {
		return err
	}
	if h.decoder != "" {
		return caclient.CheckFolder(h.decoder, h.chips.rows[0].Chip)
	}
	if h.out != "" {
		return os.MkdirAll(h.out, 0o700)
	}
	return nil
}

// cardWriters is how many card files wait for the disk at once.
const cardWriters = 16

func (h *handover) deliver(c call, headend *operator.Headend) (err error) {
	writers, ctx := errgroup.WithContext(c.Context())
	writers.SetLimit(cardWriters)
	write := func(card *emm.Card) error {
		h.count++
		writers.Go(func() error { return h.write(card) })
		return context.Cause(ctx)
	}
	headend.Progress = c.console.Progress("writing cards").Set
	if h.all {
		err = headend.AllCards(c.Context(), write)
	} else {
		err = headend.Cards(c.Context(), h.chips.ids(), write)
	}
	return cmp.Or(writers.Wait(), err)
}

func (h *handover) write(card *emm.Card) error {
	if h.decoder != "" {
		return caclient.InstallCard(h.decoder, card)
	}
	return keyfile.Replace(filepath.Join(h.out, card.Info().Chip.String()+".card"), caclient.EncodeCard(card), keyfile.Secret)
}

func newIssueCommand(console *cli.Console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "issue (CHIP --decoder DIR | CHIP... --out DIR | --csv FILE | --all) --headend H",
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
	return changingKeys(console, cmd, func(c call, h *operator.Headend) (err error) {
		if err := cards.prepare(c); err != nil {
			return err
		}
		var issued operator.Issued
		if cards.all {
			if issued, err = h.IssueMissing(c.Context()); err != nil {
				return fmt.Errorf("stopped after %s: %w", counted(issued.Cards, "card"), err)
			}
		} else if issued, err = h.Issue(c.Context(), cards.chips.ids()); err != nil {
			return cards.chips.locate(err)
		}
		outcome := "issued " + counted(issued.Cards, "card")
		if issued.Replaced > 0 {
			outcome += ", and shut out " + counted(issued.Replaced, "earlier card")
		}
		if place := cards.decoder + cards.out; place != "" {
			if err := cards.deliver(c, h); err != nil {
				return fmt.Errorf("%s, but: %w; put that right and run casctl card export", outcome, err)
			}
			outcome += fmt.Sprintf("; wrote %s to %s", counted(cards.count, "card"), place)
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
		c.say("wrote %s to %s", counted(cards.count, "card"), cards.decoder+cards.out)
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
		card, err := caclient.ReadCard(args[0])
		if err != nil {
			return checkPath(err)
		}
		if err := caclient.InstallCard(*decoder, card); err != nil {
			return err
		}
		call{cmd, args, console}.say("installed the card of head-end %s in %s", card.Info().Headend, *decoder)
		return nil
	}
	return cmd
}

func newCardListCommand(console *cli.Console) *cobra.Command {
	var chips chipList
	cmd := &cobra.Command{
		Use:     "list [CHIP...] --headend H",
		Short:   "List chips with their cards and entitlements",
		Example: "  casctl card list 3fa85f6457174562 --headend headend\n  casctl card list --headend headend --json",
		Args:    func(_ *cobra.Command, args []string) error { return chips.parse(args) },
	}
	asJSON := addJSONFlag(cmd)
	const columns = "%-16s  %-11s  %-8s  %s"
	line := func(chip operator.ChipStatus) string {
		card := "none"
		if chip.Card != 0 {
			card = strconv.Itoa(int(chip.Card))
		}
		return strings.TrimSpace(fmt.Sprintf(columns, chip.Chip, chip.Standing, card, strings.Join(chip.Packages, ",")))
	}
	return onHeadend(console, cmd, func(c call, h *operator.Headend) error {
		return printListing(c.OutOrStdout(), *asJSON, fmt.Sprintf(columns, "CHIP", "STANDING", "CARD", "PACKAGES"), line,
			func(visit func(operator.ChipStatus) error) error { return h.EachChip(c.Context(), chips.ids(), visit) })
	})
}
