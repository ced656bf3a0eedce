package main

import (
	"cmp"
	"context"
	"io"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/spf13/pflag"

	"github.com/keyladder/keyladder/headend"
	"github.com/keyladder/keyladder/internal/ca/feed"
	"github.com/keyladder/keyladder/internal/ca/pair"
	"github.com/keyladder/keyladder/internal/cli"
	"github.com/keyladder/keyladder/internal/cli/filter"
	"github.com/keyladder/keyladder/internal/stream/facade"
	"github.com/keyladder/keyladder/internal/stream/scramble"
	"github.com/keyladder/keyladder/klad"
)

// pairing is the scrambler's part in a redundant pair. Without --pair it does nothing.
type pairing struct{ terms pair.Terms }

func (p *pairing) addFlags(flags *pflag.FlagSet) {
	flags.StringVar(&p.terms.Name, "pair", "", "use the same keys as the other scrambler with this `NAME`, head-end and live input")
}

// notInAPair says why a flag cannot go with --pair.
var notInAPair = []struct{ flag, reason string }{
	{"ecmg", "an ECMG sets when its ECMs play and may hold up a key change, which the other scrambler cannot know"},
	{"mux", "an EMMG feeds one scrambler, so the other's CAT and EMMs would differ"},
	{"biss-ca", "each scrambler draws session keys of its own, so receivers could not follow a switch"},
}

func (p *pairing) check(f *filter.Filter, fixed bool, stream headend.StreamOptions, ecmInterval time.Duration) error {
	if !f.Flags.Changed("pair") {
		return nil
	}
	for _, other := range notInAPair {
		if f.Flags.Changed(other.flag) {
			return cli.Usagef("--pair cannot work with --%s: %s; keep one", other.flag, other.reason)
		}
	}
	if fixed {
		return cli.Usagef("--pair takes its keys from --headend, and two scramblers with one fixed control word agree already; leave it out")
	}
	p.terms.Algorithm, p.terms.CryptoPeriod = cmp.Or(stream.Algorithm, klad.CSA), stream.CryptoPeriod
	return p.terms.Check(ecmInterval)
}

// around makes job follow the pair's schedule.
func (p *pairing) around(job filter.Job, f *filter.Filter) filter.Job {
	if p.terms.Name == "" {
		return job
	}
	return func(ctx context.Context, dst io.Writer, src io.Reader) error {
		if file, ok := src.(interface{ Size() int64 }); ok && file.Size() > 0 {
			return cli.Usagef("--pair needs a live input: keys change by the clock, and two scramblers do not read a file at one time; leave it out, or play the file to both")
		}
		ctx, refuse := context.WithCancelCause(ctx)
		defer refuse(nil)
		var member *pair.Member
		var refusal error
		ctx = facade.WithHook(ctx, func(options *feed.Options) { options.Pair = p.terms.Name })
		ctx = facade.WithHook(ctx, func(own *feed.Feed) {
			if member, refusal = pair.Join(p.terms, own.Eras, f.Log); refusal != nil {
				refuse(refusal)
			}
		})
		ctx = facade.WithHook(ctx, func(config *scramble.Config) {
			if member != nil {
				config.Schedule = member
				p.watch(member, f)
			}
		})
		err := job(ctx, dst, src)
		return cmp.Or(refusal, err)
	}
}

func (p *pairing) watch(member *pair.Member, f *filter.Filter) {
	f.Log.Info("keys change by the clock, as in the pair's other scrambler", "pair", p.terms.Name, "clock_tolerance", p.terms.Tolerance())
	f.Watch(filter.Probe{
		Faults: func() []error { return member.Status().Faults },
		Metrics: func(add filter.AddMetric) {
			status, labels := member.Status(), prometheus.Labels{"pair": p.terms.Name}
			add("pair_time_seconds", "The Unix time by which crypto-periods are numbered.", float64(status.Time.UnixMicro())/1e6, labels)
			add("pair_clock_tolerance_seconds", "How far the two scramblers may differ.", p.terms.Tolerance().Seconds(), labels)
			add("pair_clock_error_seconds", "The error of that time, as far as this machine can tell.", status.ClockError.Seconds(), labels)
			add("pair_clock_synchronised", "1 if the kernel says that NTP or PTP steers the clock.", oneIf(status.Synchronised), labels)
			add("pair_fingerprint", "Equal on two scramblers that agree on their settings and senders.", float64(status.Fingerprint), labels)
		},
	})
}
