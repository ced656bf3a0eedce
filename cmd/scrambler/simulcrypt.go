package main

import (
	"cmp"
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/spf13/pflag"

	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/internal/ca/simulcrypt"
	"github.com/keyladder/keyladder/internal/cli"
	"github.com/keyladder/keyladder/internal/stream/scramble"
)

// otherSystems are the CA systems that join by SimulCrypt.
type otherSystems struct {
	ecmgURLs []string
	muxURL   string

	links []*simulcrypt.SCS
	mux   *simulcrypt.Mux
}

func (o *otherSystems) addFlags(flags *pflag.FlagSet) {
	flags.StringArrayVar(&o.ecmgURLs, "ecmg", nil,
		"add the CA system whose SimulCrypt ECMG is at `URL`, such as tcp://HOST:PORT?super_cas_id=0x12340000; may be repeated")
	flags.StringVar(&o.muxURL, "mux", "", "take EMMs from SimulCrypt EMMGs at `PORT|URL`; a bare port is on loopback")
}

func (o *otherSystems) parse() (ecmgs []simulcrypt.SCSConfig, mux simulcrypt.MuxConfig, err error) {
	for _, url := range o.ecmgURLs {
		ecmg, err := simulcrypt.ParseSCSConfig(url)
		if err != nil {
			return nil, mux, cli.Usagef("--ecmg: %w", err)
		}
		ecmgs = append(ecmgs, ecmg)
	}
	if o.muxURL != "" {
		if mux, err = simulcrypt.ParseMuxConfig(o.muxURL); err != nil {
			return nil, mux, cli.Usagef("--mux: %w", err)
		}
	}
	return ecmgs, mux, nil
}

// connect opens the MUX and reaches the ECMGs. Call close even if it fails.
func (o *otherSystems) connect(ctx context.Context, cryptoPeriod time.Duration, log *slog.Logger) error {
	if len(o.ecmgURLs) == 0 && o.muxURL == "" {
		return nil
	}
	ecmgs, mux, err := o.parse()
	if err != nil {
		return err
	}
	if o.mux, err = simulcrypt.OpenMux(mux, log); err != nil {
		return err
	}
	for _, ecmg := range ecmgs {
		link, err := simulcrypt.DialECMG(ctx, ecmg, o.mux, log)
		if err != nil {
			return cmp.Or(ctx.Err(), err)
		}
		if least := link.State().Timing.MinPeriod; least > cryptoPeriod {
			log.Warn("an ECMG needs longer crypto-periods than --crypto-period, and gets them", "system", link.Name(), "period", least)
		}
		o.links = append(o.links, link)
	}
	return nil
}

// join adds the systems and their EMMs to config.
func (o *otherSystems) join(config *scramble.Config) {
	if o.mux == nil {
		return
	}
	for _, link := range o.links {
		config.Systems = append(config.Systems, link)
	}
	var sources []ca.EMMSource
	if config.EMMSources != nil {
		sources = append(sources, config.EMMSources()...)
	}
	own := len(sources)
	config.EMMSources = func() []ca.EMMSource {
		sources = append(sources[:own], o.mux.Sources()...) // polled too often to allocate
		return sources
	}
}

func (o *otherSystems) close() {
	var closing sync.WaitGroup
	for _, link := range o.links {
		closing.Go(link.Close)
	}
	closing.Wait()
	if o.mux != nil {
		o.mux.Close()
	}
}
