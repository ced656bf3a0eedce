package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/keyladder/keyladder/internal/cli"
	"github.com/keyladder/keyladder/internal/message/human"
	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/klad"
)

// unfinishedRecovery says what a thief can still use, and is empty if nothing.
// The commands that look like a recovery repeat it, so that half of one is never
// taken for the whole.
func unfinishedRecovery(s operator.Suspect) string {
	var left string
	switch {
	case s.SuspectSender:
		left = "the sender key and every card, even a new one, come"
	case s.SuspectCards == 1:
		left = "1 valid card comes"
	case s.SuspectCards > 1:
		left = human.Counted(s.SuspectCards, "valid card") + " come"
	default:
		return ""
	}
	return "recovery is not complete: " + left + " from secrets older than the authority's new key, and whoever copied those still gets in; " +
		"run casctl headend rekey --breach, or casctl headend trust --intact if no head-end or card was copied"
}

func warnOfUnfinishedRecovery(c call, h *operator.Headend) error {
	suspect, err := h.Suspect(c.Context())
	if warning := unfinishedRecovery(suspect); warning != "" {
		c.warn("%s", warning)
	}
	return err
}

func newTrustCommand(console *cli.Console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "trust A/authority.pub [--intact] --headend H",
		Short: "Trust the new key of an authority that has been re-keyed",
		Long: `Trust the new key of an authority that has been re-keyed, and no longer the old one.

Cards go on working. The next import drops every chip that the new key has not
certified, with its card and its entitlements.

Without --intact the head-end assumes that it was broken into as well, and warns
until its sender key and all its cards have been replaced.`,
		Example: "  casctl headend trust authority/authority.pub --headend headend",
		Args:    arguments(1, 1),
	}
	intact := cmd.Flags().Bool("intact", false, "nobody has a copy of this head-end's present keys or cards, so they need not be replaced")
	return onHeadend(console, takingAway(cmd), func(c call, h *operator.Headend) error {
		key, err := readAuthorityKey(c.args[0])
		if err != nil {
			return err
		}
		if agreed, err := c.consent(func() (plan, error) { return planTrust(c, h, key) }); !agreed {
			return err
		}
		switch changed, err := h.Trust(c.Context(), key, *intact); {
		case err != nil:
			return err
		case changed:
			c.say("the head-end now trusts the authority key %.16s; still to do: casctl headend import, with a bundle from that key", key)
		default:
			c.say("the head-end trusts the authority key %.16s already", key)
		}
		return warnOfUnfinishedRecovery(c, h)
	})
}

func planTrust(c call, h *operator.Headend, key klad.AuthorityKey) (plan, error) {
	status, err := h.Status(c.Context())
	if status.Authority == key.String() {
		return plan{fmt.Sprintf("go on trusting the authority key %.16s", key), false}, err
	}
	return plan{fmt.Sprintf("trust the authority key %.16s in place of %.16s, and leave %s to be confirmed or dropped by the next import",
		key, status.Authority, human.Counted(status.Certified+status.Unconfirmed, "chip")), true}, err
}

func newHeadendRekeyCommand(console *cli.Console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "rekey [--breach] --headend H",
		Short: "Replace the sender key, every card's long-term key and every package key",
		Long: `Replace the sender key, every card's long-term key and every package key.

The new keys reach the cards over the air, and running scramblers announce them
first, so no viewer notices. For the same reason this does not shut out somebody
who has copied the head-end or its cards.

--breach does: it also replaces the key file and withdraws every card, at once.
Nobody watches until they have a new card. Entitlements are kept.`,
		Example: `  casctl headend rekey --headend headend
  casctl headend rekey --breach --headend headend
  casctl card issue --all --withdrawn --out cards --headend headend`,
		Args: arguments(0, 0),
	}
	breach := cmd.Flags().Bool("breach", false, "the head-end has been copied: replace every secret and withdraw every card")
	return changingKeys(console, takingAway(cmd), func(c call, h *operator.Headend) error {
		if agreed, err := c.consent(func() (plan, error) { return planRekey(c, h, *breach) }); !agreed {
			return err
		}
		rekey := h.Rekey
		if *breach {
			rekey = h.RekeyAfterBreach
		}
		if err := rekey(c.Context()); err != nil {
			return err
		}
		status, err := h.Status(c.Context())
		if err != nil {
			return err
		}
		if *breach {
			c.say("replaced every secret of the head-end; the sender key is now %.16s", status.Sender)
			c.warn("withdrew %s: nobody can watch until they have a new one", human.Counted(status.WithdrawnCards, "card"))
			c.say("still to do: copy the new %s to each scrambler on another machine, and to your backup", status.KeyFile)
			c.say("still to do, if a copied authority has yet to be replaced: casctl authority rekey and publish, then casctl headend trust --intact and import")
			c.say("still to do: casctl card issue, for each chip or with --all --withdrawn, and hand the cards over out of band")
			return nil
		}
		c.say("the sender key is now %.16s; paired %s again and rotated %s", status.Sender, human.Counted(status.Cards, "card"), human.Counted(len(status.Packages), "package"))
		c.say("the cards and the key file are unchanged, so whoever has copied them can read the new keys too; after a break-in, run casctl headend rekey --breach")
		return warnOfUnfinishedRecovery(c, h)
	})
}

func planRekey(c call, h *operator.Headend, breach bool) (plan, error) {
	status, err := h.Status(c.Context())
	cards := human.Counted(status.Cards, "card")
	if breach {
		return plan{"withdraw " + cards + ", so that nobody can watch until they have a new one", true}, err
	}
	return plan{"pair " + cards + " again and rotate " + human.Counted(len(status.Packages), "package"), h.Emergency}, err
}
