package main

import (
	"fmt"
	"iter"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/keyladder/keyladder/internal/cli"
	"github.com/keyladder/keyladder/internal/format/keyfile"
	"github.com/keyladder/keyladder/internal/message/human"
	"github.com/keyladder/keyladder/internal/operator/authority"
	"github.com/keyladder/keyladder/klad"
)

func newAuthorityCommand(console *cli.Console) *cobra.Command {
	return group("authority", "Certify and revoke the public keys of chips",
		newAuthorityInitCommand(console), newCertifyCommand(console), newRevokeCommand(console), newPublishCommand(console),
		newAuthorityRekeyCommand(console), newAuthorityStatusCommand(console), newAuthorityListCommand(console))
}

func newAuthorityInitCommand(console *cli.Console) *cobra.Command {
	return onAuthority(console, &cobra.Command{
		Use:     "init --authority A",
		Short:   "Make an authority, and A/authority.pub for head-ends to trust",
		Example: "  casctl authority init --authority authority",
		Args:    arguments(0, 0),
	}, authority.Init, func(c call, a *authority.Authority) error {
		c.say("made an authority; head-ends trust it through %s", a.PublicKeyFile())
		return nil
	})
}

func newCertifyCommand(console *cli.Console) *cobra.Command {
	return onAuthority(console, &cobra.Command{
		Use:   "certify CHIP.pub... --authority A",
		Short: "Certify the public keys of chips",
		Long: `Certify the public keys of chips, all or none.

A file may hold any number of chip.pub files end to end. - is standard input.`,
		Example: `  casctl authority certify decoder/chip.pub --authority authority
  find factory -name chip.pub -exec cat {} + | casctl authority certify - --authority authority`,
		Args: arguments(1, unlimited),
	}, authority.Open, func(c call, a *authority.Authority) error {
		added, err := a.Certify(c.Context(), chipKeys(c))
		if err == nil {
			c.say("certified %s; head-ends learn of it from casctl authority publish", human.Counted(added, "new chip"))
		}
		return err
	})
}

// chipKeys yields the keys in the files that the arguments name.
func chipKeys(c call) iter.Seq2[klad.ChipKey, error] {
	return func(yield func(klad.ChipKey, error) bool) {
		for _, path := range c.args {
			if !yieldChipKeys(c, fileIn(path, "chip.pub"), yield) {
				return
			}
		}
	}
}

func yieldChipKeys(c call, path string, yield func(klad.ChipKey, error) bool) (more bool) {
	in, err := openInput(c, path)
	if err != nil {
		return yield(klad.ChipKey{}, err)
	}
	defer in.Close()
	for data, err := range keyfile.Blocks(in, keyfile.ChipPublicKey) {
		var key klad.ChipKey
		if err == nil {
			key, err = klad.ParseChipKey(data)
		}
		if err != nil {
			err = fmt.Errorf("%s: %w", inputName(path), err)
		}
		if !yield(key, err) {
			return false
		}
	}
	return true
}

func newRevokeCommand(console *cli.Console) *cobra.Command {
	var chips chipList
	cmd := &cobra.Command{
		Use:   "revoke (CHIP... | --csv FILE) --authority A",
		Short: "Revoke chips for good",
		Example: `  casctl authority revoke 3fa85f6457174562 --authority authority
  casctl authority revoke --csv stolen.csv --authority authority`,
		Args: chips.chipArguments,
	}
	chips.addFlag(cmd)
	return onAuthority(console, takingAway(cmd), authority.Open, func(c call, a *authority.Authority) error {
		if err := chips.load(c); err != nil {
			return err
		}
		agreed, err := c.consent(func() (plan, error) {
			dry := *a
			dry.DryRun = true
			added, err := dry.Revoke(c.Context(), chips.ids())
			return plan{"revoke " + human.Counted(added, "more chip") + " for good", added > 0}, chips.locate(err)
		})
		if !agreed {
			return err
		}
		added, err := a.Revoke(c.Context(), chips.ids())
		if err == nil {
			c.say("revoked %s; it takes effect when a head-end imports the next bundle from casctl authority publish", human.Counted(added, "more chip"))
		}
		return chips.locate(err)
	})
}

func newAuthorityRekeyCommand(console *cli.Console) *cobra.Command {
	return onAuthority(console, takingAway(&cobra.Command{
		Use:     "rekey --authority A",
		Short:   "Replace the authority's keys, and certify again all chips that are not revoked",
		Example: "  casctl authority rekey --authority authority",
		Args:    arguments(0, 0),
	}), authority.Open, func(c call, a *authority.Authority) error {
		agreed, err := c.consent(func() (plan, error) {
			status, err := a.Status(c.Context())
			return plan{"certify " + human.Counted(status.Certified, "chip") + " under a new key, which each head-end must be told to trust", true}, err
		})
		if !agreed {
			return err
		}
		if err := a.Rekey(c.Context()); err != nil {
			return err
		}
		status, err := a.Status(c.Context())
		if err != nil {
			return err
		}
		c.say("the authority's key is now %.16s, and it has certified %s again; its key file is new too, so back the folder up", status.Key, human.Counted(status.Certified, "chip"))
		c.say("still to do: take %s to each head-end by a safe way and run casctl headend trust; then publish a bundle and import it", a.PublicKeyFile())
		return nil
	})
}

func newAuthorityStatusCommand(console *cli.Console) *cobra.Command {
	cmd := &cobra.Command{
		Use:     "status --authority A",
		Short:   "Show the authority's key, and how many chips it has certified and revoked",
		Example: "  casctl authority status --authority authority --json",
		Args:    arguments(0, 0),
	}
	asJSON := addJSONFlag(cmd)
	return onAuthority(console, cmd, authority.Open, func(c call, a *authority.Authority) error {
		status, err := a.Status(c.Context())
		if err != nil {
			return err
		}
		if *asJSON {
			return printJSON(c.OutOrStdout(), status)
		}
		return printTable(c.OutOrStdout(), [][]string{
			{"key", status.Key},
			{"certified", human.Counted(status.Certified, "chip")},
			{"revoked", human.Counted(status.Revoked, "chip")},
			{"revocation list", strconv.FormatUint(status.RevocationList, 10)},
		})
	})
}

func newAuthorityListCommand(console *cli.Console) *cobra.Command {
	cmd := &cobra.Command{
		Use:     "list --authority A",
		Short:   "List the certified and the revoked chips",
		Example: "  casctl authority list --authority authority --json",
		Args:    arguments(0, 0),
	}
	asJSON := addJSONFlag(cmd)
	return onAuthority(console, cmd, authority.Open, func(c call, a *authority.Authority) error {
		return printListing(c.OutOrStdout(), *asJSON, "CHIP              STANDING",
			func(chip authority.ChipStatus) string { return chip.Chip + "  " + chip.Standing },
			func(visit func(authority.ChipStatus) error) error { return a.EachChip(c.Context(), visit) })
	})
}
