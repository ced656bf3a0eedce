package main

import (
	"bytes"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/keyladder/keyladder/internal/cli"
	"github.com/keyladder/keyladder/internal/message/human"
	"github.com/keyladder/keyladder/internal/operator"
)

func newImportCommand(console *cli.Console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "import BUNDLE --headend H",
		Short: "Take the certificates and revocations that the authority has published",
		Long: `Take the certificates and revocations that the authority has published, all or none.

A revoked chip loses its card and is shut out of every package. - is standard input.

After casctl headend trust, a chip that the bundle lacks is dropped with its card and
its entitlements. That takes a bundle which a re-keyed authority has signed as a
whole and which has most of the chips, or else --drop-missing.`,
		Example: "  casctl headend import chips.bundle --headend headend",
		Args:    arguments(1, 1),
	}
	vouched := cmd.Flags().Bool("drop-missing", false, "the bundle is whole, however many of this head-end's chips it lacks")
	return changingKeys(console, takingAway(cmd), func(c call, h *operator.Headend) error {
		take := (*operator.Headend).Import
		if *vouched {
			take = (*operator.Headend).ImportDropping
		}
		in, err := openInput(c, c.args[0])
		if err != nil {
			return err
		}
		defer in.Close()
		var rehearsed bytes.Buffer // a pipe cannot be read twice
		result, done, err := rehearse(c, h, func(h *operator.Headend) (operator.Imported, error) {
			if h.DryRun && !c.flag("dry-run") {
				return take(h, c.Context(), io.TeeReader(in, &rehearsed))
			}
			return take(h, c.Context(), io.MultiReader(&rehearsed, in))
		}, func(result operator.Imported) plan {
			return plan{"import " + imported(result) + besides("chips dropped", result.Dropped), result.ShutOut+result.Dropped > 0}
		})
		if err != nil {
			return fmt.Errorf("cannot import %s: %w", inputName(c.args[0]), err)
		}
		if done && result.Dropped > 0 {
			c.warn("dropped %s that the authority's new key has not certified", human.Counted(result.Dropped, "chip"))
		}
		if done {
			c.say("imported %s", imported(result))
		}
		return nil
	})
}

func imported(result operator.Imported) string {
	return fmt.Sprintf("%s and %s; shut out %s", human.Counted(result.Certified, "new certificate"), human.Counted(result.Revoked, "new revocation"), human.Counted(result.ShutOut, "card"))
}
