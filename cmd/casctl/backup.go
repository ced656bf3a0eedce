package main

import (
	"time"

	"github.com/spf13/cobra"

	"github.com/keyladder/keyladder/internal/cli"
	"github.com/keyladder/keyladder/internal/message/human"
	"github.com/keyladder/keyladder/internal/operator"
)

func newBackupCommand(console *cli.Console) *cobra.Command {
	return onHeadend(console, &cobra.Command{
		Use:   "backup FILE --headend H",
		Short: "Write the head-end to one file, while everything runs",
		Long: `Write the head-end as it is at one moment to one file, while everything runs.

The file can be restored to a folder or to PostgreSQL. The key file is not in it:
keep a copy of that in another place. An earlier backup of that name is replaced.`,
		Example: "  casctl headend backup monday.backup --headend headend",
		Args:    backupArgument,
	}, func(c call, h *operator.Headend) error {
		err := h.Backup(c.Context(), c.args[0])
		if err == nil {
			c.say("wrote %s; it is useless without the key file %s, which is not in it: keep a copy of that in another place", c.args[0], h.KeyFile())
		}
		return err
	})
}

var backupArgument = cobra.MatchAll(arguments(1, 1), func(cmd *cobra.Command, args []string) error {
	if args[0] == "-" {
		return usage(cmd, "a backup cannot go through a pipe")
	}
	return nil
})

func newRestoreCommand(console *cli.Console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "restore FILE --headend H",
		Short: "Bring a backup back and re-key, while everything runs",
		Long: `Bring a backup back and re-key, while everything runs.

A head-end that is still there gets the backup's packages, subscriptions, suspensions
and customers. It keeps its log, its tokens, its revocations and the cards that are
in the field. In an empty place, or over a damaged database, the head-end is made
anew from the backup and the key file.`,
		Example: `  casctl headend restore monday.backup --headend headend
  casctl headend restore monday.backup --key-file /safe/headend.key --headend new-folder`,
		Args: backupArgument,
	}
	flags := addHeadendFlags(takingAway(cmd))
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		c := call{cmd, args, console}
		options, err := flags.options(c)
		if err != nil {
			return err
		}
		restore := func(dry bool) (operator.Restored, error) {
			return operator.Restore(c.Context(), args[0], flags.location, operator.RestoreOptions{Options: options, DryRun: dry, Progress: c.progress()})
		}
		agreed, err := c.consent(func() (plan, error) {
			r, err := restore(true)
			return plan{"restore " + restored(r), !r.Anew}, err
		})
		if !agreed {
			return err
		}
		r, err := restore(false)
		if r.SetAside != "" {
			c.warn("the damaged database is now %s", r.SetAside)
		}
		if err == nil {
			reportRestore(c, r)
		}
		return err
	}
	return cmd
}

func restored(r operator.Restored) string {
	text := "the backup"
	if !r.Taken.IsZero() {
		text = "the state of " + showTime(r.Taken, time.Local)
	}
	if r.Anew {
		return text + " as a head-end made anew, with " + human.Counted(r.Cards, "card")
	}
	return text + "; subscriptions added: " + human.Count(uint64(r.Added)) + "; removed: " + human.Count(uint64(r.Removed)) +
		besides("other changes to cards", r.Changed) + besides("packages removed", r.PackagesRemoved) + besides("cards brought back", r.CardsBack)
}

func reportRestore(c call, r operator.Restored) {
	c.say("restored %s; re-keyed; the key file is %s", restored(r), r.KeyFile)
	if r.CardsReissued > 0 {
		c.warn("had to issue %s anew; casctl log --action \"card issue\" names them, and casctl card export writes them", human.Counted(r.CardsReissued, "card"))
	}
	if r.Anew {
		c.say("still to do: casctl headend import with the newest bundle, since chips that were revoked after the backup are valid again")
		c.say("still to do: casctl card issue for the cards that were issued after the backup, and revoke again the tokens that were revoked")
	}
	c.say("still to do: casctl sync with a fresh export, for the sales and cancellations since the backup")
}
