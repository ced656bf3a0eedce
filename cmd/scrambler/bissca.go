package main

import (
	"errors"
	"math"
	"slices"
	"strconv"

	"github.com/spf13/pflag"

	"github.com/keyladder/keyladder/headend"
	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/internal/ca/bissca"
	"github.com/keyladder/keyladder/internal/cli"
	"github.com/keyladder/keyladder/internal/cli/filter"
	"github.com/keyladder/keyladder/internal/message/human"
	"github.com/keyladder/keyladder/internal/stream/scramble"
	"github.com/keyladder/keyladder/klad"
)

// bissCA is the sender of --biss-ca.
type bissCA struct {
	dir     string
	options bissca.Options
	sender  *bissca.Sender
}

func (b *bissCA) addFlags(flags *pflag.FlagSet) {
	b.options.Session = bissca.Session{ID: 1, Network: 1}
	flags.StringVar(&b.dir, "biss-ca", "", "entitle, by BISS-CA, the receivers whose public keys are in the folder `DIR`, and follow its changes")
	flags.Var((*idValue)(&b.options.Session.ID), "biss-ca-session-id", "the entitlement_session_id of BISS-CA, an `ID` up to 65535")
	flags.Var((*idValue)(&b.options.Session.Network), "biss-ca-network-id", "the original_network_id of BISS-CA, an `ID` up to 65535")
	flags.Var((*flagsValue)(&b.options.Flags), "biss-ca-flags",
		"ask BISS-CA receivers for a `LIST` of prevent-descrambled-forward, prevent-decoded-forward and insert-watermark")
}

// open does nothing without --biss-ca. It sets the algorithm in stream.
func (b *bissCA) open(f *filter.Filter, stream *headend.StreamOptions) (err error) {
	switch {
	case b.dir == "" && f.Flags.Changed("biss-ca"):
		return cli.Usagef("--biss-ca is empty; give the folder with the receivers' public keys")
	case b.dir == "":
		return f.Needs("--biss-ca", "biss-ca-session-id", "biss-ca-network-id", "biss-ca-flags")
	case stream.Algorithm != 0 && stream.Algorithm != klad.CISSA:
		return cli.Usagef("BISS-CA scrambles with cissa; leave --algorithm out")
	case stream.CryptoPeriod < bissca.MinPeriod:
		f.Log.Warn("BISS-CA needs longer crypto-periods than --crypto-period, and gets them", "period", bissca.MinPeriod)
	}
	stream.Algorithm, b.options.Log = klad.CISSA, f.Log
	if b.sender, err = bissca.OpenSender(b.dir, b.options); err != nil {
		return cli.Hint(err, "give --biss-ca a folder that holds the receivers' public keys")
	}
	f.Watch(filter.Probe{
		Faults: func() []error {
			_, faults := b.sender.Status()
			return faults
		},
		Metrics: func(add filter.AddMetric) {
			receivers, _ := b.sender.Status()
			add("biss_ca_receivers", "BISS-CA receivers that are entitled.", float64(receivers), nil)
		},
	})
	return nil
}

// join adds the system and its EMMs to config.
func (b *bissCA) join(config *scramble.Config) {
	if b.sender == nil {
		return
	}
	config.Systems = append(config.Systems, b.sender)
	sources := []ca.EMMSource{b.sender}
	if config.EMMSources != nil {
		sources = slices.Concat(config.EMMSources(), sources)
	}
	config.EMMSources = func() []ca.EMMSource { return sources }
}

func (b *bissCA) close() {
	if b.sender != nil {
		b.sender.Close()
	}
}

type idValue uint16

func (v *idValue) Set(text string) error {
	id, ok := human.ParseNumber(text)
	if !ok || id > math.MaxUint16 {
		return errors.New("give a number up to 65535, such as 120 or 0x78")
	}
	*v = idValue(id)
	return nil
}

func (v *idValue) String() string { return strconv.Itoa(int(*v)) }
func (*idValue) Type() string     { return "ID" }

// flagsValue adds up, so that the flag may be repeated.
type flagsValue bissca.Flags

func (v *flagsValue) Set(list string) error {
	flags, err := bissca.ParseFlags(list)
	*v |= flagsValue(flags)
	return err
}

func (v *flagsValue) String() string { return bissca.Flags(*v).String() }
func (*flagsValue) Type() string     { return "LIST" }
