package main

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keyladder/keyladder/internal/ca/symmetric"
	"github.com/keyladder/keyladder/internal/cli"
	"github.com/keyladder/keyladder/internal/message/human"
)

const (
	symmetricNotes = `

Give the root as --profile, --sck, --mask-key, --vendor and perhaps --module, or as
--k3. Values are in hex. No key is printed, but other users of this machine can see
a command line, so use test keys.`
	symmetricRootExample = `--profile 1 --cipher tdes --vendor 2A42 \
    --sck 77656C636F6D65746F6D797061727479 --mask-key F0F1F2F3F4F5F6F7F8F9FAFBFCFDFEFF \
    --ek2 202122232425262728292A2B2C2D2E2F --ek1 101112131415161718191A1B1C1D1E1F \
    --cw BCFBB26913BABE8B`
)

func newSymmetricCommand() *cobra.Command {
	cmd := group("symmetric", "Compute and check the messages of K-LAD, the ladder of ETSI TS 103 162 and SCTE 201",
		newSymmetricComputeCommand(), newSymmetricCheckCommand())
	cmd.SuggestFor = []string{"klad", "k-lad", "ladder"}
	return cmd
}

func newSymmetricComputeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "compute --cipher NAME [flags]",
		Short: "Print the messages that load a control word into a chip, and its response to a nonce",
		Long: `Print the messages that load a control word into a chip, and its response to a nonce.

Give each rung as its key (--k2, --k1) or as its message (--ek2, --ek1). --cw gives
the ECW, and --nonce the response.` + symmetricNotes,
		Example: "  casctl symmetric compute " + symmetricRootExample,
		Args:    arguments(0, 0),
	}
	flags, asJSON := addSymmetricFlags(cmd, false), addJSONFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		climb, err := flags.climb(cmd)
		if err != nil {
			return err
		}
		if wrong := climb.wrong(); wrong != "" {
			return cli.Usagef("--%s does not fit the other values; leave it out, or see casctl symmetric check", wrong)
		}
		if len(climb.messages) == 0 {
			return usage(cmd, "--k2 or --ek2 is missing")
		}
		if *asJSON {
			byName := map[string]string{}
			for _, row := range climb.messages {
				byName[row[0]] = row[1]
			}
			return printJSON(cmd.OutOrStdout(), byName)
		}
		return printTable(cmd.OutOrStdout(), climb.messages)
	}
	return cmd
}

func newSymmetricCheckCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "check --cipher NAME [flags]",
		Short: "Do what a chip does with its messages, and compare each step with what you expect",
		Long: `Do what a chip does with its messages, and compare each step with what you expect.

Give the messages (--ek2, --ek1, --ecw, --nonce), and any of --k3, --k2, --k1, --cw
and --response. The exit status is 3 if one of them differs.` + symmetricNotes,
		Example: "  casctl symmetric check " + symmetricRootExample + " --ecw 3A77C880A42AF2BB",
		Args:    arguments(0, 0),
	}
	flags := addSymmetricFlags(cmd, true)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		climb, err := flags.climb(cmd)
		if err != nil {
			return err
		}
		if len(climb.checks) == 0 {
			return usage(cmd, "there is nothing to compare: give a message together with what it should lead to, such as --ecw and --cw")
		}
		if err := printTable(cmd.OutOrStdout(), climb.checks); err != nil {
			return err
		}
		if wrong := climb.wrong(); wrong != "" {
			return cli.Incomplete(fmt.Errorf("--%s is the first value that differs; check the steps above it, the profile and the cipher", wrong))
		}
		return nil
	}
	return cmd
}

const stepAgrees, stepDiffers = "ok", "DIFFERS"

// A climb holds the rows that a walk down the ladder has given: a flag's name, then its result.
type climb struct {
	cipher           symmetric.Cipher
	given            map[string][]byte
	messages, checks [][]string
}

func (f *symmetricFlags) climb(cmd *cobra.Command) (*climb, error) {
	given, err := f.values(cmd)
	if err != nil {
		return nil, err
	}
	cipher, err := symmetric.ParseCipher(human.RedactArgument(f.cipher))
	if err != nil {
		return nil, cli.Usage(err)
	}
	k3, err := f.root(cmd, given)
	if err != nil {
		return nil, err
	}
	c := &climb{cipher: cipher, given: given}
	if f.profile != "" {
		c.compare("k3", k3[:])
	}
	k2 := c.descend(k3, "k2", "ek2")
	k1 := c.descend(k2, "k1", "ek1")
	if err := c.controlWord(k1); err != nil {
		return nil, cli.Usage(err)
	}
	if nonce := given["nonce"]; nonce != nil {
		response := cipher.Respond(k2, symmetric.Message(nonce))
		c.show("response", response[:])
		c.compare("response", response[:])
	}
	return c, nil
}

// descend takes one rung by its message or else by its key. With neither, the
// flags have been checked to need nothing below it.
func (c *climb) descend(upper symmetric.Key, key, message string) (lower symmetric.Key) {
	switch {
	case c.given[message] != nil:
		lower = c.cipher.Unwrap(upper, symmetric.Message(c.given[message]))
		c.compare(key, lower[:])
	case c.given[key] != nil:
		lower = symmetric.Key(c.given[key])
	default:
		return lower
	}
	wrapped := c.cipher.Wrap(upper, lower)
	c.show(message, wrapped[:])
	return lower
}

func (c *climb) controlWord(k1 symmetric.Key) error {
	cw := c.given["cw"]
	if cw == nil {
		return nil
	}
	if ecw := c.given["ecw"]; ecw != nil {
		loaded, err := c.cipher.UnwrapWord(k1, ecw, len(cw))
		c.compare("cw", loaded)
		return err
	}
	ecw, err := c.cipher.WrapWord(k1, cw)
	c.show("ecw", ecw)
	return err
}

func (c *climb) show(name string, message []byte) {
	c.messages = append(c.messages, []string{name, strings.ToUpper(hex.EncodeToString(message))})
}

func (c *climb) compare(name string, computed []byte) {
	switch expected := c.given[name]; {
	case expected == nil:
	case bytes.Equal(expected, computed):
		c.checks = append(c.checks, []string{name, stepAgrees})
	default:
		c.checks = append(c.checks, []string{name, stepDiffers})
	}
}

// wrong names the first value that differs, if any does.
func (c *climb) wrong() string {
	for _, row := range c.checks {
		if row[1] == stepDiffers {
			return row[0]
		}
	}
	return ""
}
