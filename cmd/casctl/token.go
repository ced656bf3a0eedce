package main

import (
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/keyladder/keyladder/internal/cli"
	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/internal/operator/server/token"
)

func newTokenCommand(console *cli.Console) *cobra.Command {
	return group("token", "Say who may use the API and the console",
		newTokenNewCommand(console), newTokenListCommand(console), newTokenRevokeCommand(console))
}

func tokenName(cmd *cobra.Command, args []string) error {
	if err := arguments(1, 1)(cmd, args); err != nil {
		return err
	}
	return token.CheckName(args[0])
}

func newTokenNewCommand(console *cli.Console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "new NAME --role viewer|billing|admin --headend H",
		Short: "Print a new bearer token",
		Long: `Print a new bearer token. The head-end keeps only its hash, so it is shown once.

A viewer reads everything. Billing also sells, cancels, suspends and refreshes.
An admin also changes packages. The log gives NAME as the actor of each change,
so make a token for each program and each person.`,
		Example: `  casctl token new shop --role billing --headend keys/headend > shop.token`,
	}
	typed := cmd.Flags().String("role", "", "what the token may do, its `ROLE`: viewer, billing or admin")
	var role token.Role
	cmd.Args = func(cmd *cobra.Command, args []string) (err error) {
		if err := tokenName(cmd, args); err != nil {
			return err
		}
		if role, err = token.ParseRole(*typed); err != nil {
			return usage(cmd, "--role must be viewer, billing or admin")
		}
		return nil
	}
	return onHeadend(console, cmd, func(c call, h *operator.Headend) error {
		secret, err := token.New(c.Context(), h, c.args[0], role)
		if err != nil {
			return err
		}
		if _, err := fmt.Fprintln(c.OutOrStdout(), secret); err != nil {
			return cli.Hint(err, "the token exists, but nobody has it; end it with casctl token revoke")
		}
		c.say("made the token %s, with the role %s; it cannot be shown again", c.args[0], role)
		return nil
	})
}

func newTokenListCommand(console *cli.Console) *cobra.Command {
	cmd := &cobra.Command{Use: "list --headend H", Short: "List the names and roles of the tokens", Args: arguments(0, 0)}
	asJSON := addJSONFlag(cmd)
	return onHeadend(console, cmd, func(c call, h *operator.Headend) error {
		tokens, err := token.List(c.Context(), h)
		if err != nil {
			return err
		}
		if *asJSON {
			return printJSON(c.OutOrStdout(), tokens)
		}
		rows := [][]string{{"NAME", "ROLE", "CREATED"}}
		for _, t := range tokens {
			rows = append(rows, []string{t.Name, string(t.Role), t.Created.Format(time.RFC3339)})
		}
		return printTable(c.OutOrStdout(), rows)
	})
}

func newTokenRevokeCommand(console *cli.Console) *cobra.Command {
	cmd := &cobra.Command{Use: "revoke NAME --headend H", Short: "End a token and its sign-ins, on every server at once", Args: tokenName}
	return onHeadend(console, takingAway(cmd), func(c call, h *operator.Headend) error {
		name := c.args[0]
		_, done, err := rehearse(c, h,
			func(h *operator.Headend) (struct{}, error) { return struct{}{}, token.Revoke(c.Context(), h, name) },
			func(struct{}) plan { return plan{"revoke 1 token, " + name + ", and end its sign-ins", true} })
		if done {
			c.say("revoked the token %s", name)
		}
		return err
	})
}
