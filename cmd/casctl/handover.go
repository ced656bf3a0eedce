package main

import (
	"cmp"
	"context"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"
	"golang.org/x/sync/errgroup"

	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/ca/client"
	"github.com/keyladder/keyladder/internal/operator"
)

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
	cmd.Flags().StringVar(&h.out, "out", "", "write each card to `DIR`/CHIP.card, and what it has learned to CHIP.learned")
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
		return client.CheckFolder(h.decoder, h.chips.rows[0].Chip)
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
		return client.InstallCard(h.decoder, card)
	}
	return client.WriteHandover(filepath.Join(h.out, card.Info().Chip.String()+".card"), card)
}
