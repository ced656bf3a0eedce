package main

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/keyladder/keyladder/internal/cli"
	"github.com/keyladder/keyladder/internal/message/fault"
	"github.com/keyladder/keyladder/internal/message/human"
	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/internal/operator/authority"
	"github.com/keyladder/keyladder/internal/operator/store"
	"github.com/keyladder/keyladder/klad"
)

func newHeadendCommand(console *cli.Console) *cobra.Command {
	return group("headend", "Make a head-end, give it certificates, re-key it, back it up",
		newHeadendInitCommand(console), newImportCommand(console), newHeadendStatusCommand(console),
		newHeadendRekeyCommand(console), newRetireCommand(console), newTrustCommand(console), newBackupCommand(console), newRestoreCommand(console), newSetCommand(console))
}

// parseID reads a 16-bit id as broadcasters write it. A leading zero does not make it octal.
func parseID(text string) (uint16, bool) {
	id, ok := human.ParseNumber(text)
	return uint16(id), ok && id != 0 && id <= math.MaxUint16
}

func readAuthorityKey(path string) (klad.AuthorityKey, error) {
	path = fileIn(path, "authority.pub")
	key, err := authority.ReadPublicKey(path)
	return key, checkPath(err)
}

func newHeadendInitCommand(console *cli.Console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "init --trust A/authority.pub --headend H",
		Short: "Make a head-end that trusts an authority",
		Long: `Make a head-end that trusts an authority.

In a folder, it is an SQLite database and the key file headend.key. At a
postgres:// URL, scramblers on many machines share it; each needs a copy of the
key file, which is put in your configuration folder unless --key-file is given.`,
		Example: `  casctl headend init --trust authority/authority.pub --headend headend
  casctl headend init --trust authority.pub --headend postgres://cas@db/cas --key-file headend.key`,
		Args: arguments(0, 0),
	}
	flags := addHeadendFlags(cmd)
	trust := cmd.Flags().String("trust", "", "the authority's public key `FILE`")
	systemText := cmd.Flags().String("ca-system-id", fmt.Sprintf("0x%04X", operator.DefaultSystemID), "announce this `ID` as the CA_system_id")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		c := call{cmd, args, console}
		options, err := flags.options(c)
		if err != nil {
			return err
		}
		if *trust == "" {
			return usage(cmd, "--trust is missing")
		}
		systemID, ok := parseID(*systemText)
		if !ok {
			return cli.Usagef("--ca-system-id cannot be %.20q; give a number from 1 to 0xFFFF", *systemText)
		}
		key, err := readAuthorityKey(*trust)
		if err != nil {
			return err
		}
		h, err := operator.Init(cmd.Context(), flags.location, options, key, systemID)
		if errors.Is(err, store.ErrTaken) {
			return fmt.Errorf("%w, or run casctl headend trust to give it a re-keyed authority", err)
		} else if err != nil {
			return err
		}
		c.say("made a head-end; keep a safe copy of %s, without which its database is useless", h.KeyFile())
		return h.Close()
	}
	return cmd
}

func newHeadendStatusCommand(console *cli.Console) *cobra.Command {
	cmd := &cobra.Command{
		Use:     "status --headend H",
		Short:   "Show the head-end's public keys, and count its chips, cards and packages",
		Example: "  casctl headend status --headend headend --json",
		Args:    arguments(0, 0),
	}
	asJSON := addJSONFlag(cmd)
	return onHeadend(console, cmd, func(c call, h *operator.Headend) error {
		status, err := h.Status(c.Context())
		if err != nil {
			return err
		}
		if warning := overdueWarning(status.Overdue); warning != "" {
			c.warn("%s", warning)
		}
		if *asJSON {
			return printJSON(c.OutOrStdout(), status)
		}
		return printTable(c.OutOrStdout(), statusRows(status))
	})
}

func overdueWarning(overdue store.Overdue) string {
	if overdue.Ends+overdue.Starts == 0 {
		return ""
	}
	return fmt.Sprintf("overdue since %s: %s and %s of subscriptions; run casctl expire from a timer, or casctl serve",
		showTime(overdue.Since, time.Local), human.Counted(overdue.Ends, "end"), human.Counted(overdue.Starts, "start"))
}

func statusRows(s operator.Status) [][]string {
	number := func(n int) string { return human.Count(uint64(n)) }
	rows := [][]string{
		{"head-end", s.ID},
		{"CA_system_id", fmt.Sprintf("0x%04X", s.SystemID)},
		{"key file", s.KeyFile},
		{"authority key", s.Authority},
		{"revocation list", strconv.FormatUint(s.RevocationList, 10)},
		{"sender key", s.Sender},
		{"generation", fmt.Sprintf("%d, since %s", s.Generation, s.Since.Format(time.RFC3339))},
		{"chips", number(s.Certified) + " certified, " + number(s.Revoked) + " revoked"},
		{"cards", number(s.Cards)},
	}
	if s.OlderCards > 0 {
		rows[len(rows)-1][1] += ", of which " + number(s.OlderCards) + " from before the last re-key"
	}
	for _, p := range s.Packages {
		rows = append(rows, []string{"package", fmt.Sprintf("%s: %s entitled, epoch %d, services: %s", p.Name, number(p.Entitled), p.Epoch, operator.ServiceList(p.Services))})
	}
	rows = append(rows, outlookRows(s.Outlook)...)
	if s.GoneBack {
		rows = append(rows, []string{"still to do", cli.Explain(fault.RekeyAfterRestore.Mends(operator.ErrGoneBack))})
	}
	if s.Ends+s.Starts > 0 {
		rows = append(rows, []string{"still to do", "casctl expire: " + human.Counted(s.Ends, "overdue end") + " and " + human.Counted(s.Starts, "overdue start")})
	}
	if s.Unconfirmed > 0 {
		rows = append(rows, []string{"still to do", "casctl headend import: the trusted key has yet to confirm " + human.Counted(s.Unconfirmed, "chip")})
	}
	if s.WithdrawnCards > 0 {
		rows = append(rows, []string{"still to do", "casctl card issue: " + human.Counted(s.WithdrawnCards, "withdrawn card") + " to replace"})
	}
	if warning := unfinishedRecovery(s.Suspect); warning != "" {
		rows = append(rows, []string{"still to do", warning})
	}
	return rows
}
