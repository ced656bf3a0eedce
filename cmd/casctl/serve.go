package main

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/keyladder/keyladder/internal/cli"
	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/internal/operator/server"
	pages "github.com/keyladder/keyladder/internal/operator/server/console"
	"github.com/keyladder/keyladder/internal/operator/server/token"
)

const tokenHelp = "casctl token new NAME --role billing"

type serveFlags struct {
	server.Endpoint
	rate   int
	signIn bool
	times  timeFlags
}

func newServeCommand(console *cli.Console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "serve --headend H [--listen PORT]",
		Short: "Run the API and the console, and start and end subscriptions on time",
		Long: `Run the API and the console, and start and end subscriptions on time.

The console is at /, and /openapi.json describes the API. Both need a token from
casctl token new. Several servers may run on one head-end. It runs until it is
stopped.

A bare port means loopback. Any other address needs --tls-cert and --tls-key,
which are read again when they change, or else --no-tls.`,
		Example: `  casctl serve --headend keys/headend --sign-in
  casctl serve --headend keys/headend --listen :8443 --tls-cert cert.pem --tls-key key.pem`,
	}
	var f serveFlags
	flags := cmd.Flags()
	flags.StringVar(&f.Address, "listen", "8080", "serve at this `PORT`, or at HOST:PORT")
	flags.StringVar(&f.CertFile, "tls-cert", "", "serve HTTPS with the certificate chain in this PEM `FILE`")
	flags.StringVar(&f.KeyFile, "tls-key", "", "the certificate's key, in this PEM `FILE`")
	flags.BoolVar(&f.AllowPlain, "no-tls", false, "allow plain HTTP on an address that other machines can reach")
	flags.IntVar(&f.rate, "rate", token.DefaultRate, "take up to `N` requests a second from each token")
	flags.BoolVar(&f.signIn, "sign-in", false, "print a link that signs one browser in to the console, until the server stops")
	flags.StringVar(&f.times.zone, "time-zone", "", "show and read the console's dates in this `ZONE`, such as Europe/Berlin (default: this machine's)")
	cmd.Args = cobra.MatchAll(arguments(0, 0), f.check)
	return onHeadend(console, cmd, f.serve)
}

func (f *serveFlags) check(*cobra.Command, []string) error {
	switch {
	case (f.CertFile == "") != (f.KeyFile == ""):
		return cli.Usagef("give both --tls-cert and --tls-key")
	case f.CertFile != "" && f.AllowPlain:
		return cli.Usagef("give --tls-cert or --no-tls, not both")
	case f.rate < 1:
		return cli.Usagef("--rate must be at least 1")
	}
	if err := f.times.parse(); err != nil {
		return err
	}
	_, err := f.Resolve()
	return err
}

func (f *serveFlags) serve(c call, h *operator.Headend) (err error) {
	h.Progress = func(_, _ int64) {} // a bar would never go away
	config := server.Config{Log: c.console.Logger(), Version: cli.Version(), Rate: f.rate}
	config.Console = pages.Options{Zone: f.times.reader.Zone, TokenHelp: tokenHelp}
	tokens, err := token.List(c.Context(), h)
	if err != nil {
		return err
	}
	listener, url, err := f.Listen(config.Log)
	if err != nil {
		return err
	}
	defer listener.Close()
	config.Log.Info("serving the console and the API", "address", url)
	switch {
	case f.signIn:
		var revoke func() error
		if config.Console.Invitation, revoke, err = invite(c.Context(), h); err != nil {
			return err
		}
		defer func() { err = errors.Join(err, revoke()) }()
		c.say("open this link within %.0f minutes; it works once", pages.InvitationLife.Minutes())
		if _, err := fmt.Fprintln(c.OutOrStdout(), url+config.Console.Invitation.Path()); err != nil {
			return err
		}
	case len(tokens) == 0:
		c.say("nobody has a token yet; make one with %s, or add --sign-in", tokenHelp)
	}
	return server.Run(c.Context(), h, listener, config)
}

// invite makes an ordinary token, whose secret never leaves this process. So it is
// logged and can be revoked like any other, and is of no use if a kill leaves it behind.
func invite(ctx context.Context, h *operator.Headend) (invitation *pages.Invitation, revoke func() error, err error) {
	name := "guest-" + strings.ToLower(rand.Text()[:4])
	secret, err := token.New(ctx, h, name, token.Billing)
	return pages.Invite(secret), func() error {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 5*time.Second)
		defer cancel()
		if err := token.Revoke(ctx, h, name); !errors.Is(err, token.ErrNoSuchName) {
			return err
		}
		return nil
	}, err
}
