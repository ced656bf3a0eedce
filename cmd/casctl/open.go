package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/keyladder/keyladder/internal/cli"
	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/internal/operator/authority"
	"github.com/keyladder/keyladder/internal/operator/store"
)

// A call is one run of a command.
type call struct {
	*cobra.Command
	args    []string
	console *cli.Console
}

// say tells the user what has been done, unless --quiet is given.
func (c call) say(format string, args ...any) {
	c.console.SetStatus("")
	c.console.Reporter().Info(fmt.Sprintf(format, args...))
}

func (c call) warn(format string, args ...any) {
	c.console.SetStatus("")
	c.console.Reporter().Warn(fmt.Sprintf(format, args...))
}

// progress draws a bar until the command next says something.
func (c call) progress() func(done, total int64) { return c.console.Progress(c.Name()).Set }

// headendFlags say where a head-end is.
type headendFlags struct{ location, keyFile string }

func addHeadendFlags(cmd *cobra.Command) *headendFlags {
	f := new(headendFlags)
	cmd.Flags().StringVar(&f.location, "headend", "", "the head-end `H`: a folder, or a postgres:// URL")
	cmd.Flags().StringVar(&f.keyFile, "key-file", "", "the head-end's key `FILE`, if it is not in its usual place")
	return f
}

func (f *headendFlags) options(c call) (store.Options, error) {
	if f.location == "" {
		return store.Options{}, usage(c.Command, "--headend is missing")
	}
	return store.Options{KeyFile: f.keyFile, Log: c.console.Logger()}, nil
}

// onHeadend completes a command that works on an existing head-end. Wrong usage
// belongs in cmd.Args, which runs before the head-end is opened.
func onHeadend(console *cli.Console, cmd *cobra.Command, run func(call, *operator.Headend) error) *cobra.Command {
	flags := addHeadendFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		c := call{cmd, args, console}
		options, err := flags.options(c)
		if err != nil {
			return err
		}
		h, err := operator.Open(cmd.Context(), flags.location, options)
		if err != nil {
			return err
		}
		defer h.Close()
		h.Progress, h.DryRun = c.progress(), c.flag("dry-run")
		return run(c, h)
	}
	return cmd
}

// changingKeys is onHeadend for a command after which scramblers may need other keys.
func changingKeys(console *cli.Console, cmd *cobra.Command, run func(call, *operator.Headend) error) *cobra.Command {
	emergency := cmd.Flags().Bool("emergency", false, "make running scramblers use the new keys at once; paying viewers are dark until those reach them")
	return onHeadend(console, cmd, foreseeing(func(c call, h *operator.Headend) error {
		h.Emergency = *emergency
		return run(c, h)
	}))
}

// onAuthority completes a command that works on the authority that open gives it.
func onAuthority(console *cli.Console, cmd *cobra.Command, open authority.Opener, run func(call, *authority.Authority) error) *cobra.Command {
	dir := cmd.Flags().String("authority", "", "the authority's folder `A`")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if *dir == "" {
			return usage(cmd, "--authority is missing")
		}
		a, err := open(cmd.Context(), *dir, console.Logger())
		if err != nil {
			return err
		}
		defer a.Close()
		c := call{cmd, args, console}
		a.Progress = c.progress()
		return run(c, a)
	}
	return cmd
}
