package main

import (
	"bufio"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keyladder/keyladder/internal/message/human"
	"github.com/keyladder/keyladder/internal/operator"
)

// takingAway gives the flags of [call.consent] to a command that may take something away.
func takingAway(cmd *cobra.Command) *cobra.Command {
	cmd.Flags().Bool("dry-run", false, "say what would change, and change nothing")
	cmd.Flags().BoolP("yes", "y", false, "do not ask first on a terminal")
	return cmd
}

// A plan is what a command would do, in words that follow "would".
type plan struct {
	would string
	takes bool // somebody loses something by it
}

func (c call) flag(name string) bool {
	set, _ := c.Flags().GetBool(name) // false for a command that lacks it
	return set
}

// asks reports whether a person is there to be asked.
func (c call) asks() bool {
	return !c.flag("yes") && human.IsTerminal(os.Stdin) && human.IsTerminal(os.Stderr)
}

var errDeclined = errors.New("stopped, and nothing was changed")

// consent reports whether to go ahead. It calls preview only for a dry run or a
// question, and holds no lock while it waits for the answer.
func (c call) consent(preview func() (plan, error)) (bool, error) {
	if !c.flag("dry-run") && !c.asks() {
		return true, nil
	}
	p, err := preview()
	switch {
	case err != nil:
		return false, err
	case c.flag("dry-run"):
		if c.console.SetStatus(""); c.flag("json") {
			return false, nil
		}
		_, err := fmt.Fprintln(c.OutOrStdout(), "dry run: this would "+human.Safe(p.would)+"; nothing was changed")
		return false, err
	case !p.takes:
		return true, nil
	}
	c.console.SetStatus("")
	fmt.Fprintf(os.Stderr, "casctl: this would %s. Go ahead? [y/N] ", human.Safe(p.would))
	answers := make(chan string, 1)
	go func() {
		line, _ := bufio.NewReader(os.Stdin).ReadString('\n') // the end of the input is no
		answers <- strings.ToLower(strings.TrimSpace(line))
	}()
	select {
	case answer := <-answers:
		if answer == "y" || answer == "yes" {
			return true, nil
		}
	case <-c.Context().Done():
	}
	return false, errDeclined
}

// rehearse runs work on the head-end, after a dry run of it if [call.consent] needs one.
// done is false if there was only the dry run.
func rehearse[T any](c call, h *operator.Headend, work func(*operator.Headend) (T, error), describe func(T) plan) (result T, done bool, err error) {
	done, err = c.consent(func() (plan, error) {
		dry := *h
		dry.DryRun = true
		if result, err = work(&dry); err != nil {
			return plan{}, err
		}
		return describe(result), nil
	})
	if done {
		result, err = work(h)
	}
	return result, done && err == nil, err
}
