package main

import (
	"context"
	"fmt"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/keyladder/keyladder/cmd/casctl/internal/site"
	"github.com/keyladder/keyladder/internal/cli"
	"github.com/keyladder/keyladder/klad"
)

var demoFolders = []string{"authority", "headend", "decoder", "stranger"}

func newDemoCommand(console *cli.Console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "demo DIR",
		Short: "Make an authority, a head-end and two decoders to try things with",
		Long: `Make an authority, a head-end and two decoders to try things with.

DIR/decoder is entitled to the package "all", which holds every service.
DIR/stranger is paired, but not entitled. The keys are real, and the other
commands work on DIR/authority and DIR/headend.`,
		Example: `  casctl demo keys
  scrambler --headend keys/headend -i clear.ts | descrambler --decoder keys/decoder | ffplay -`,
	}
	kind := addKindFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if err := makeDemo(cmd.Context(), args[0], *kind); err != nil {
			return err
		}
		c, in := call{cmd, args, console}, func(name string) string { return filepath.Join(args[0], name) }
		c.say("made %s, %s, %s (entitled) and %s (not entitled)", in("authority"), in("headend"), in("decoder"), in("stranger"))
		c.say("try: scrambler --headend %s -i IN.ts | descrambler --decoder %s | ffplay -", in("headend"), in("decoder"))
		c.say("for the console: casctl serve --headend %s --sign-in", in("headend"))
		return nil
	}
	return cmd
}

// makeDemo works in a folder of its own, so that a failure leaves nothing in the way of the next try.
func makeDemo(ctx context.Context, dir string, kind klad.ChipKind) error {
	for _, name := range demoFolders {
		if _, err := os.Lstat(filepath.Join(dir, name)); err == nil {
			return fmt.Errorf("%s already exists, and keys are never overwritten; choose another folder", filepath.Join(dir, name))
		}
	}
	const hint = "choose a folder that you may write to"
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return cli.Hint(err, hint)
	}
	work, err := os.MkdirTemp(dir, ".demo")
	if err != nil {
		return cli.Hint(err, hint)
	}
	defer os.RemoveAll(work)
	if _, err := site.Make(ctx, work, kind, []string{"decoder"}, []string{"stranger"}); err != nil {
		return err
	}
	for _, name := range demoFolders {
		if err := os.Rename(filepath.Join(work, name), filepath.Join(dir, name)); err != nil {
			return err
		}
	}
	return nil
}
