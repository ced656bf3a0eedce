package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"

	"github.com/keyladder/keyladder/cmd/casctl/internal/clip"
	"github.com/keyladder/keyladder/cmd/casctl/internal/hunt"
	"github.com/keyladder/keyladder/internal/cli"
	"github.com/keyladder/keyladder/internal/message/human"
	"github.com/keyladder/keyladder/internal/operator/trace"
	"github.com/keyladder/keyladder/klad"
)

const huntCards, huntService = 1000, 1

func newTraceDemoCommand(console *cli.Console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "demo [DIR]",
		Short: "Watch both kinds of trace find a simulated pirate among made-up cards",
		Long: `Watch both kinds of trace find a simulated pirate among made-up cards.

The head-end, the broadcast and the cards are real, and are made for the occasion. No
head-end of yours is touched. With DIR they are kept in that new folder, so that
casctl trace status and the console can show the hunt.`,
		Example: "  casctl trace demo",
		Args:    arguments(0, 1),
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if len(args) == 0 {
			dir, err := os.MkdirTemp("", "keyladder-hunt")
			if err != nil {
				return err
			}
			defer os.RemoveAll(dir)
			return showHunts(cmd.Context(), cmd.OutOrStdout(), dir)
		}
		if entries, err := os.ReadDir(args[0]); len(entries) > 0 || err != nil && !errors.Is(err, fs.ErrNotExist) {
			return fmt.Errorf("%s exists already; give a new or empty folder", args[0])
		}
		if err := showHunts(cmd.Context(), cmd.OutOrStdout(), args[0]); err != nil {
			return err
		}
		console.Reporter().Info("to see the hunt again: casctl trace status --headend " + filepath.Join(args[0], "headend"))
		return nil
	}
	return cmd
}

func showHunts(ctx context.Context, out io.Writer, dir string) error {
	h, err := hunt.New(ctx, dir, huntCards, clip.TestCard)
	if err != nil {
		return err
	}
	defer h.Close()
	fmt.Fprintf(out, "%s hold one package. An honest viewer checks every broadcast, byte for byte.\n", human.Counted(huntCards, "made-up card"))
	if err := showHunt(ctx, out, h, "hands out the package's key. Sets of cards get different ones", h.Package); err != nil {
		return err
	}
	return showHunt(ctx, out, h, "hands out control words. Runs of video are sent in two variants", func(ctx context.Context) (trace.Status, error) {
		return h.Service(ctx, huntService)
	})
}

func showHunt(ctx context.Context, out io.Writer, h *hunt.Hunt, deed string, run func(context.Context) (trace.Status, error)) error {
	traitors, err := h.Recruit(ctx, 1)
	if err != nil {
		return err
	}
	fmt.Fprintf(out, "\nA pirate opens the card of chip %v, and %s.\n", traitors[0], deed)
	suspects := -1
	h.Report = func(step trace.Step) {
		if step.Suspects != suspects && step.Suspects > 0 {
			fmt.Fprintf(out, "  round %d: %s\n", step.Round, outlookOf(step.Suspects, step.RoundsLeft))
		}
		for _, a := range step.Accused {
			fmt.Fprintln(out, "  accused:", accusationText(a))
		}
		suspects = step.Suspects
	}
	status, err := run(ctx)
	if err != nil {
		return err
	}
	innocent := slices.DeleteFunc(status.Accused, func(chip string) bool {
		return slices.ContainsFunc(traitors, func(traitor klad.ChipID) bool { return traitor.String() == chip })
	})
	_, err = fmt.Fprintf(out, "With its subscription cancelled, the pirate is dark. Innocent cards accused: %d. The honest viewer lost nothing.\n", len(innocent))
	return err
}
