package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strconv"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/spf13/pflag"

	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/internal/ca/simulcrypt"
	"github.com/keyladder/keyladder/internal/cli"
	"github.com/keyladder/keyladder/internal/cli/filter"
	"github.com/keyladder/keyladder/internal/stream/scramble"
)

// otherSystems are the CA systems that join by SimulCrypt.
type otherSystems struct {
	ecmgURLs  []string
	muxURL    string
	maxFreeze *time.Duration

	links []*simulcrypt.SCS
	mux   *simulcrypt.Mux
}

func (o *otherSystems) addFlags(flags *pflag.FlagSet) {
	flags.StringArrayVar(&o.ecmgURLs, "ecmg", nil,
		"add the CA system whose SimulCrypt ECMG is at `URL`, such as tcp://HOST:PORT?super_cas_id=0x12340000; may be repeated")
	flags.StringVar(&o.muxURL, "mux", "", "take EMMs from SimulCrypt EMMGs at `PORT|URL`; a bare port is on loopback")
	flags.Func("max-freeze", "change keys without a lost ECMG once it has held them up for this `TIME` (default: no limit)", o.setMaxFreeze)
}

func (o *otherSystems) setMaxFreeze(text string) error {
	d, err := time.ParseDuration(text)
	if err != nil || d < 0 {
		return errors.New("give a time such as 30s, or 0 for no wait at all")
	}
	o.maxFreeze = &d
	return nil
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
func (o *otherSystems) connect(ctx context.Context, cryptoPeriod time.Duration, f *filter.Filter) error {
	if len(o.ecmgURLs) == 0 {
		if err := f.Needs("--ecmg", "max-freeze"); err != nil {
			return err
		}
	}
	if len(o.ecmgURLs) == 0 && o.muxURL == "" {
		return nil
	}
	ecmgs, mux, err := o.parse()
	if err != nil {
		return err
	}
	if o.mux, err = simulcrypt.OpenMux(mux, f.Log); err != nil {
		return err
	}
	for _, ecmg := range ecmgs {
		link, err := simulcrypt.DialECMG(ctx, ecmg, o.mux, f.Log)
		if err != nil {
			return cmp.Or(ctx.Err(), err)
		}
		if least := link.State().Timing.MinPeriod; least > cryptoPeriod {
			f.Log.Warn("an ECMG needs longer crypto-periods than --crypto-period, and gets them", "system", link.Name(), "period", least)
		}
		o.links = append(o.links, link)
	}
	f.Watch(filter.Probe{Faults: o.faults, Metrics: o.metrics})
	return nil
}

// faults tells of a lost ECMG before a key change has had to wait for it.
func (o *otherSystems) faults() (faults []error) {
	for _, link := range o.links {
		if up, _ := link.Link(); !up {
			faults = append(faults, fmt.Errorf("the %s is out of reach", link.Name()))
		}
	}
	return faults
}

func (o *otherSystems) metrics(add filter.AddMetric) {
	for i, link := range o.links {
		up, backup := link.Link()
		labels := prometheus.Labels{"ecmg": strconv.Itoa(i + 1), "address": link.Address()} // two may share an address
		add("ecmg_up", "1 while there is a channel with the ECMG or its backup.", oneIf(up), labels)
		add("ecmg_on_backup", "1 while that channel is with the backup.", oneIf(backup), labels)
	}
}

func oneIf(holds bool) float64 {
	if holds {
		return 1
	}
	return 0
}

// join adds the systems and their EMMs to config.
func (o *otherSystems) join(config *scramble.Config) {
	if o.mux == nil {
		return
	}
	config.MaxFreeze = o.maxFreeze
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
