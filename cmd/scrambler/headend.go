package main

import (
	"cmp"
	"context"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/spf13/pflag"

	"github.com/keyladder/keyladder/internal/ca/feed"
	"github.com/keyladder/keyladder/internal/cli"
	"github.com/keyladder/keyladder/internal/cli/filter"
	"github.com/keyladder/keyladder/internal/stream/facade"
)

// feedFlags are the choices for the head-end's feed that package headend has no option for.
type feedFlags struct {
	bitrate        cli.BitrateValue
	name, stateDir string
}

func (c *feedFlags) addFlags(flags *pflag.FlagSet) {
	c.bitrate = feed.DefaultEMMBitrate
	flags.Var(&c.bitrate, "emm-bitrate", "send EMMs at up to this `RATE` in bit/s")
	flags.StringVar(&c.name, "name", "", "tell the head-end what this multiplex has aired under `NAME` (default: the address of the output or input)")
	flags.StringVar(&c.stateDir, "state-dir", "", "keep that report in `DIR` if the head-end may only be read (default: ~/.local/state/keyladder)")
}

func (c *feedFlags) withHooks(ctx context.Context, f *filter.Filter) context.Context {
	address := func(flag string) string { return cli.Address(f.Flags.Lookup(flag).Value.String()) }
	ctx = facade.WithHook(ctx, func(options *feed.Options) {
		options.EMMBitrate, options.StateDir = int(c.bitrate), c.stateDir
		options.Name = cmp.Or(c.name, address("output"), address("input"))
	})
	return facade.WithHook(ctx, func(own *feed.Feed) {
		f.Watch(filter.Probe{
			Faults:  func() []error { return own.Health().Faults() },
			Notes:   func() []string { return own.Health().Notes() },
			Metrics: func(add filter.AddMetric) { addFeedMetrics(own.Health(), add) },
		})
	})
}

func addFeedMetrics(h feed.Health, add filter.AddMetric) {
	flag := func(set bool) float64 {
		if set {
			return 1
		}
		return 0
	}
	add("headend_up", "1 if the head-end can be read.", flag(h.Unreadable == nil), nil)
	add("headend_gone_back", "1 if the head-end's database is refused as older than one that was in use.", flag(h.GoneBack != nil), nil)
	add("headend_suspect", "1 if the sender key is from before the authority was replaced.", flag(h.Suspect), nil)
	add("waiting_keys", "New package keys whose predecessors are still in use.", float64(h.WaitingKeys), nil)
	add("waiting_key_seconds", "How long the oldest of them has been due, in stream time.", h.LongestWait.Seconds(), nil)
	add("senders", "The head-end's sender keys in use: more than 1 during a re-key.", float64(h.Senders), nil)
	add("fresh_cards", "Cards in the lane for fresh cards.", float64(h.FreshCards), nil)
	const turnHelp = "How long a turn of a lane of the carousel takes, while no key is announced."
	add("carousel_turn_seconds", turnHelp, h.OwnKeysTurn.Seconds(), prometheus.Labels{"lane": "own_keys"})
	add("carousel_turn_seconds", turnHelp, h.OtherKeysTurn.Seconds(), prometheus.Labels{"lane": "other_keys"})
	add("carousel_turn_seconds", turnHelp, h.PairingsTurn.Seconds(), prometheus.Labels{"lane": "pairings"})
}
