package main

import (
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/keyladder/keyladder/internal/cli"
	"github.com/keyladder/keyladder/internal/message/human"
	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/internal/operator/store"
)

func newRefreshCommand(console *cli.Console) *cobra.Command {
	var chips chipList
	cmd := &cobra.Command{
		Use:   "refresh (CHIP... | --csv FILE) --headend H",
		Short: "Send a card's pairing and keys again, ahead of the carousel",
		Long: `Send a card's pairing and keys again, ahead of the carousel.

It is for a caller whose decoder has been off for long, or has forgotten what it had
learned. For an hour the decoder has a picture within 10 s of being switched on.
No key changes, and no other viewer notices.`,
		Example: "  casctl card refresh 3fa85f6457174562 --headend headend",
		Args:    chips.chipArguments,
	}
	chips.addFlag(cmd)
	return onHeadend(console, cmd, foreseeing(func(c call, h *operator.Headend) error {
		if err := chips.load(c); err != nil {
			return err
		}
		refreshed, err := h.Refresh(c.Context(), chips.ids())
		if err != nil {
			return chips.locate(err)
		}
		c.say("refreshed %s", human.Counted(refreshed, "card"))
		return nil
	}))
}

const (
	automatic = "auto"
	maxGather = 31 * 24 * time.Hour
)

func newSetCommand(console *cli.Console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "set [--gather TIME] [--emm-bitrate RATE] --headend H",
		Short: "Set how long cancellations are gathered, and the bitrate that key changes are planned for",
		Long: `Set how long cancellations are gathered, and the bitrate that key changes are planned for.

Cancellations give a package at most one new key in each --gather interval. A longer
one saves EMM bitrate, and lets cancelled cards watch for up to that much longer. With
auto it is ten times as long as the key takes to send, up to 20s, and grows to one pass
of all package keys while many packages are changing.

--emm-bitrate is that of the slowest scrambler. With auto it is what the scramblers
report, so set it if they may only read the head-end.`,
		Example: `  casctl headend set --gather 5m --headend headend
  casctl headend set --gather auto --emm-bitrate 1M --headend headend`,
	}
	gatherText := cmd.Flags().String("gather", "", "the least `TIME` between two keys of a package, such as 30s or 5m, or auto")
	bitrateText := cmd.Flags().String("emm-bitrate", "", "plan for this `RATE` in bit/s, or auto")
	var given store.Pace
	cmd.Args = cobra.MatchAll(arguments(0, 0), func(cmd *cobra.Command, _ []string) (err error) {
		if !cmd.Flags().Changed("gather") && !cmd.Flags().Changed("emm-bitrate") {
			return usage(cmd, "give --gather or --emm-bitrate")
		}
		if cmd.Flags().Changed("gather") {
			given.Gather, err = parseGather(*gatherText)
		}
		if err == nil && cmd.Flags().Changed("emm-bitrate") {
			given.EMMBitrate, err = parsePlannedBitrate(*bitrateText)
		}
		return err
	})
	return onHeadend(console, cmd, func(c call, h *operator.Headend) error {
		err := h.SetPace(c.Context(), func(pace *store.Pace) {
			if c.Flags().Changed("gather") {
				pace.Gather = given.Gather
			}
			if c.Flags().Changed("emm-bitrate") {
				pace.EMMBitrate = given.EMMBitrate
			}
		})
		if err != nil {
			return err
		}
		outlook, err := h.Outlook(c.Context())
		if err == nil {
			c.say("key changes are %s", describePace(outlook))
		}
		return err
	})
}

func parseGather(text string) (time.Duration, error) {
	if strings.EqualFold(text, automatic) {
		return store.Automatic, nil
	}
	gather, err := time.ParseDuration(text)
	if err != nil || gather < 0 || gather > maxGather {
		return 0, cli.Usagef("--gather cannot be %.20q; give a time from 0s to 744h, such as 30s or 5m, or auto", text)
	}
	return gather, nil
}

func parsePlannedBitrate(text string) (int, error) {
	if strings.EqualFold(text, automatic) {
		return store.Automatic, nil
	}
	var bitrate cli.BitrateValue
	if err := bitrate.Set(text); err != nil {
		return 0, cli.Usagef("--emm-bitrate cannot be %.20q; %w, or auto", text, err)
	}
	return int(bitrate), nil
}

func describePace(o operator.Outlook) string {
	gather := "automatically"
	if o.Gather != nil {
		gather = "for " + o.Gather.Duration().String()
	}
	return fmt.Sprintf("planned for %s; cancellations are gathered %s", human.Bitrate(float64(o.EMMBitrate)), gather)
}
