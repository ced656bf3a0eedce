package main

import (
	"cmp"
	"encoding/binary"

	"github.com/spf13/cobra"

	"github.com/keyladder/keyladder/internal/ca/feed"
	"github.com/keyladder/keyladder/internal/ca/simulcrypt"
	"github.com/keyladder/keyladder/internal/cli"
)

func newECMGCommand(console *cli.Console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "ecmg --headend H [--listen PORT|URL] [--mux PORT|URL]",
		Short: "Serve a head-end to another's scrambler, as a SimulCrypt ECMG and EMMG",
		Long: `Serve a head-end to another's scrambler, as a SimulCrypt ECMG and EMMG.

The scrambler connects to --listen and gives it seeds, never control words; it
sends its EMMs to the scrambler's --mux. Neither side needs the other's secrets.
Run one for each scrambler. It runs until it is stopped.

SimulCrypt has no authentication and carries keys. A bare port means loopback.
Between machines, use tls://HOST:PORT?cert=FILE&key=FILE&ca=FILE at both ends.`,
		Example: `  casctl ecmg --headend second/headend --listen 2222 --mux 4444 &
  scrambler --headend keys/headend --ecmg 'tcp://127.0.0.1:2222?super_cas_id=0xFF000000' --mux 4444 -i clear.ts -o scrambled.ts`,
		Args: arguments(0, 0),
	}
	flags := addHeadendFlags(cmd)
	listen := cmd.Flags().String("listen", "2222", "wait for the scrambler at `PORT|URL`")
	mux := cmd.Flags().String("mux", "", "send EMMs to the scrambler's MUX at `PORT|URL`")
	bitrate := cli.BitrateValue(feed.DefaultEMMBitrate)
	cmd.Flags().Var(&bitrate, "emm-bitrate", "send EMMs at up to this `RATE` in bit/s")
	name := cmd.Flags().String("name", "", "tell the head-end what has been aired under `NAME` (default: the address of --listen)")
	stateDir := cmd.Flags().String("state-dir", "", "keep that report in `DIR` if the head-end may only be read (default: ~/.local/state/keyladder)")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		options, err := flags.options(call{cmd, args, console})
		if err != nil {
			return err
		}
		var config simulcrypt.GeneratorConfig
		if err := config.Listen(*listen); err != nil {
			return cli.Usagef("--listen: %w", err)
		}
		if cmd.Flags().Changed("mux") {
			if err := config.SendEMMsTo(*mux); err != nil {
				return cli.Usagef("--mux: %w", err)
			}
		}
		own, err := feed.Open(cmd.Context(), flags.location, feed.Options{
			KeyFile: options.KeyFile, EMMBitrate: int(bitrate), Log: options.Log, StateDir: *stateDir,
			Name: cmp.Or(*name, "ecmg "+cmp.Or(cli.Address(*listen), *listen)), Remote: true,
		})
		if err != nil {
			return err
		}
		defer own.Close()
		id := own.ID()
		return simulcrypt.Generate(cmd.Context(), config, own, binary.BigEndian.Uint32(id[:]), options.Log)
	}
	return cmd
}
