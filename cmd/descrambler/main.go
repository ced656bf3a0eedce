// Descrambler descrambles the services of an MPEG transport stream, with a
// decoder's chip and cards or with a fixed control word.
package main

import (
	"context"
	"io"
	"os"
	"time"

	"github.com/spf13/pflag"

	"github.com/keyladder/keyladder/decoder"
	"github.com/keyladder/keyladder/internal/cipher/throughput"
	"github.com/keyladder/keyladder/internal/cli"
	"github.com/keyladder/keyladder/internal/cli/filter"
	"github.com/keyladder/keyladder/internal/stream/descramble"
	"github.com/keyladder/keyladder/internal/stream/facade"
)

// benchmarkTime is spent on each figure of --benchmark.
const benchmarkTime = 300 * time.Millisecond

var description = filter.Description{
	Name:    "descrambler",
	Summary: "Descramble the services of an MPEG transport stream",
	Usage:   "descrambler (--decoder DIR | --biss-ca-key FILE | --cw HEX) [-i IN] [-o OUT] [flags]\ndescrambler --benchmark",
	Details: `With --decoder, the keys come from the stream's ECMs and EMMs, through the cards
and the chip of that decoder. With --biss-ca-key they come by BISS-CA.
With --cw the control word is fixed.
Every service is descrambled, unless --service chooses.`,
	Examples: `descrambler --decoder keys/decoder -i scrambled.ts -o clear.ts
descrambler --decoder keys/decoder -i udp://@239.1.1.2:5000 | ffplay -
descrambler --cw-file biss.key -i srt://127.0.0.1:9000 -o udp://127.0.0.1:1234`,
	Done:           "descrambled",
	CWUsage:        "descramble with a fixed control word in `HEX`: 16 digits for CSA, 12 for BISS1, 32 for AES",
	AlgorithmUsage: "descramble with `NAME`: csa, csa48, cissa or idsa (default: what the stream signals)",
}

type command struct {
	decoder    string
	chipSocket string
	bissCAKeys []string
	keyWait    time.Duration
	benchmark  bool
}

func main() {
	var c command
	os.Exit(filter.New(description, c.addFlags).Main(c.run))
}

func (c *command) addFlags(flags *pflag.FlagSet) {
	flags.StringVar(&c.decoder, "decoder", "", "use the chip and cards in the folder `DIR`")
	flags.StringVar(&c.chipSocket, "chip-socket", "", "use the chip that casctl chip serve offers at `PATH`, not the folder's chip.key")
	flags.StringArrayVar(&c.bissCAKeys, "biss-ca-key", nil, "receive BISS-CA with the private RSA key in `FILE`; may be repeated")
	flags.DurationVar(&c.keyWait, "key-wait", descramble.DefaultKeyWait, "hold packets for up to this much stream `TIME` while their key is on its way")
	flags.BoolVar(&c.benchmark, "benchmark", false, "measure how fast this machine descrambles, and exit")
}

func (c *command) run(ctx context.Context, f *filter.Filter) error {
	if c.benchmark {
		return throughput.Report(os.Stdout, benchmarkTime)
	}
	key, err := f.FixedKey()
	if err != nil {
		return err
	}
	if err := c.checkFlags(f, key.CW != nil); err != nil {
		return err
	}
	d, err := c.open(key.CW)
	if err != nil {
		return err
	}
	defer d.Close()
	if len(c.bissCAKeys) > 0 {
		receiver, err := openBISSCA(c.bissCAKeys, f.Log)
		if err != nil {
			return err
		}
		ctx = facade.WithHook(ctx, func(config *descramble.Config) { config.Client = receiver })
	}
	ctx = facade.WithHook(ctx, func(config *descramble.Config) { config.Threads = f.Threads })
	ctx = facade.WithHook(ctx, func(pipeline *descramble.Descrambler) { f.Follow(pipeline) })
	options := &decoder.StreamOptions{Services: f.Services, Algorithm: key.Algorithm, KeyWait: c.keyWait, Logger: f.Log}
	return f.Run(ctx, func(ctx context.Context, dst io.Writer, src io.Reader) error {
		_, err := d.Descramble(ctx, dst, src, options)
		return err
	}, append(c.bissCAKeys, c.decoder)...)
}

func (c *command) open(fixedKey []byte) (*decoder.Decoder, error) {
	switch {
	case fixedKey != nil:
		return decoder.Fixed(fixedKey), nil
	case len(c.bissCAKeys) > 0:
		return new(decoder.Decoder), nil // a hook brings the client
	}
	return decoder.Open(c.decoder, &decoder.Options{ChipSocket: c.chipSocket})
}

func (c *command) checkFlags(f *filter.Filter, fixed bool) error {
	bissCA := len(c.bissCAKeys) > 0
	switch {
	case bissCA && (fixed || c.decoder != ""):
		return cli.Usagef("--biss-ca-key is given with --decoder or --cw; keep one")
	case fixed && c.decoder != "":
		return cli.Usagef("--decoder and --cw are both given; keep one")
	case !fixed && !bissCA && c.decoder == "":
		return cli.Usagef("there is no key to descramble with; give --decoder DIR (casctl demo makes one) or --cw HEX")
	case c.keyWait <= 0:
		return cli.Usagef("--key-wait must be above zero; give a time such as 2s")
	case c.decoder == "":
		return f.Needs("--decoder", "chip-socket")
	}
	return nil
}
