// Scrambler scrambles the services of an MPEG transport stream, through the key
// ladder or with a fixed control word.
package main

import (
	"context"
	"errors"
	"io"
	"os"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/keyladder/keyladder/headend"
	"github.com/keyladder/keyladder/internal/cli"
	"github.com/keyladder/keyladder/internal/cli/filter"
	"github.com/keyladder/keyladder/internal/message/human"
	"github.com/keyladder/keyladder/internal/stream/facade"
	"github.com/keyladder/keyladder/internal/stream/scramble"
	"github.com/keyladder/keyladder/ts"
)

var description = filter.Description{
	Name:    "scrambler",
	Summary: "Scramble the services of an MPEG transport stream",
	Usage:   "scrambler (--headend DIR|URL | --ecmg URL | --biss-ca DIR | --cw HEX) [-i IN] [-o OUT] [flags]",
	Details: `With --headend, the control word changes every crypto-period, and the output
carries the ECMs and EMMs that entitled decoders need. With --cw it is fixed.
Video and audio are scrambled in every service, unless --service or --pid chooses.
--ecmg and --mux let other CA systems protect the same stream, by SimulCrypt.
--biss-ca entitles professional receivers by their RSA keys, alone or beside those.`,
	Examples: `casctl demo keys
scrambler --headend keys/headend -i clear.ts -o scrambled.ts
scrambler --headend keys/headend --service 'News 24' -i udp://@239.1.1.1:5000 -o udp://239.1.1.2:5000
scrambler --cw-file biss.key -i clear.ts -o 'srt://:9000?mode=listener'`,
	Done:           "scrambled",
	CWUsage:        "scramble with a fixed control word in `HEX`: 16 digits for CSA, 12 for BISS1, 32 for AES",
	AlgorithmUsage: "scramble with `NAME`: csa, csa48, cissa or idsa (default: csa, or cissa for a --cw of 32 digits)",
}

type command struct {
	options     headend.StreamOptions
	headend     string
	keyFile     string
	pids        pidList
	ownPIDs     ownPIDs
	ecmInterval time.Duration
	own         feedFlags
	others      otherSystems
	bissCA      bissCA
	pairing     pairing
}

func main() {
	var c command
	os.Exit(filter.New(description, c.addFlags).Main(c.run))
}

func (c *command) addFlags(flags *pflag.FlagSet) {
	flags.Var(&c.pids, "pid", "choose the component on this `PID`; may be repeated")
	flags.BoolVar(&c.options.Subtitles, "subtitles", false, "scramble DVB subtitles too")
	flags.BoolVar(&c.options.Teletext, "teletext", false, "scramble teletext too")
	flags.BoolVar(&c.options.Data, "data", false, "scramble data components too, with T2-MI and MPE")
	flags.StringVar(&c.headend, "headend", "", "use the head-end at `DIR|URL`: a folder, or a postgres:// URL")
	flags.StringVar(&c.keyFile, "key-file", "", "read the head-end's key from `FILE` (default: where casctl put it)")
	flags.DurationVar(&c.options.CryptoPeriod, "crypto-period", scramble.DefaultCryptoPeriod, "change the control word after this much stream `TIME`")
	flags.DurationVar(&c.ecmInterval, "ecm-interval", scramble.DefaultECMInterval, "repeat each ECM after this much stream `TIME`")
	c.ownPIDs.addFlags(flags)
	c.own.addFlags(flags)
	c.others.addFlags(flags)
	c.bissCA.addFlags(flags)
	c.pairing.addFlags(flags)
}

func (c *command) run(ctx context.Context, f *filter.Filter) error {
	key, err := f.FixedKey()
	if err != nil {
		return err
	}
	if err := c.checkFlags(f, key.CW != nil); err != nil {
		return err
	}
	c.options.Services, c.options.Algorithm, c.options.Logger = f.Services, key.Algorithm, f.Log
	if err := c.pairing.check(f, key.CW != nil, c.options, c.ecmInterval); err != nil {
		return err
	}
	if err := c.bissCA.open(f, &c.options); err != nil {
		return err
	}
	defer c.bissCA.close()
	h, err := c.open(ctx, key.CW)
	if err != nil {
		return err
	}
	defer h.Close()
	defer c.others.close()
	if err := c.others.connect(ctx, c.options.CryptoPeriod, f); err != nil {
		return err
	}
	job := func(ctx context.Context, dst io.Writer, src io.Reader) error {
		_, err := h.Scramble(ctx, dst, src, &c.options)
		return err
	}
	return f.Run(c.withHooks(ctx, f, key), c.pairing.around(job, f), c.headend, c.keyFile, c.bissCA.dir)
}

func (c *command) open(ctx context.Context, fixedKey []byte) (*headend.Headend, error) {
	switch {
	case fixedKey != nil:
		return headend.Fixed(fixedKey), nil
	case c.headend != "":
		return headend.Open(ctx, c.headend, &headend.Options{KeyFile: c.keyFile})
	}
	return new(headend.Headend), nil // only other CA systems protect the stream
}

// withHooks applies the flags for which package headend has no option.
func (c *command) withHooks(ctx context.Context, f *filter.Filter, key filter.FixedKey) context.Context {
	ctx = c.own.withHooks(ctx, f)
	ctx = facade.WithHook(ctx, func(config *scramble.Config) {
		config.PIDs, config.ECMInterval = c.pids, c.ecmInterval
		config.ECMPIDs, config.EMMPIDs = c.ownPIDs.ecms, c.ownPIDs.emms
		config.Threads, config.Bitrate = f.Threads, int(f.Bitrate)
		config.FixedSystemID = key.SystemID
		c.bissCA.join(config)
		c.others.join(config)
	})
	return facade.WithHook(ctx, func(pipeline *scramble.Scrambler) { f.Follow(pipeline) })
}

func (c *command) checkFlags(f *filter.Filter, fixed bool) error {
	switch {
	case fixed && len(c.ownPIDs.ecms)+len(c.ownPIDs.emms) > 0:
		return cli.Usagef("a fixed control word has no ECMs or EMMs; leave out --ecm-pid and --emm-pid")
	case fixed && c.headend != "":
		return cli.Usagef("--headend and --cw are both given; keep one")
	case fixed && len(c.others.ecmgURLs) > 0:
		return cli.Usagef("--ecmg and --cw are both given; keep one")
	case fixed && c.bissCA.dir != "":
		return cli.Usagef("--biss-ca and --cw are both given; keep one")
	case !fixed && c.headend == "" && len(c.others.ecmgURLs) == 0 && c.bissCA.dir == "":
		return cli.Usagef("there is no key to scramble with; give --headend DIR (casctl demo makes one) or --cw HEX")
	case c.options.CryptoPeriod <= 0 || c.ecmInterval <= 0:
		return cli.Usagef("--crypto-period and --ecm-interval must be above zero; give a time such as 10s")
	}
	if fixed && (f.Flags.Changed("crypto-period") || f.Flags.Changed("ecm-interval")) {
		f.Log.Warn("a fixed control word never changes, so --crypto-period and --ecm-interval have no effect")
	}
	if c.headend == "" {
		return f.Needs("--headend", "key-file", "emm-bitrate", "name", "state-dir")
	}
	return nil
}

type pidList []ts.PID

func (l *pidList) Set(list string) error {
	for text := range strings.SplitSeq(list, ",") {
		pid, ok := human.ParseNumber(text)
		if !ok || pid > uint32(ts.NullPID) {
			return errors.New("give a number below 8192, such as 120 or 0x78")
		}
		*l = append(*l, ts.PID(pid))
	}
	return nil
}

func (*pidList) String() string { return "" }
func (*pidList) Type() string   { return "PID" }
