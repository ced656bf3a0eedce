package main

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"github.com/spf13/cobra"

	"github.com/keyladder/keyladder/internal/cli"
	"github.com/keyladder/keyladder/internal/format/bundle"
	"github.com/keyladder/keyladder/internal/format/keyfile"
	"github.com/keyladder/keyladder/internal/message/human"
	"github.com/keyladder/keyladder/internal/operator/authority"
)

func newPublishCommand(console *cli.Console) *cobra.Command {
	cmd := &cobra.Command{
		Use:     "publish -o BUNDLE --authority A",
		Short:   "Write the certificates and the signed revocation list, for head-ends to import",
		Example: "  casctl authority publish -o chips.bundle --authority authority",
	}
	path := cmd.Flags().StringP("output", "o", "", "the `BUNDLE` to write; - is standard output")
	cmd.Args = cobra.MatchAll(arguments(0, 0), func(cmd *cobra.Command, _ []string) error {
		if *path == "" {
			return usage(cmd, "-o is missing")
		}
		if *path == "-" && human.IsTerminal(os.Stdout) {
			return cli.Usagef("a bundle is binary, and standard output is a terminal; give -o a file")
		}
		return nil
	})
	return onAuthority(console, cmd, authority.Open, func(c call, a *authority.Authority) error {
		var status authority.Status
		err := writeBundle(c, *path, func(out io.Writer) (err error) {
			status, err = a.Publish(c.Context(), out)
			return err
		})
		if err == nil {
			c.say("published %s and %s, in revocation list %d", human.Counted(status.Certified, "certificate"), human.Counted(status.Revoked, "revocation"), status.RevocationList)
		}
		return err
	})
}

// writeBundle replaces an earlier bundle whole or not at all, and never any other file.
func writeBundle(c call, path string, write func(io.Writer) error) error {
	if path == "-" {
		return write(c.OutOrStdout())
	}
	switch info, err := os.Stat(path); {
	case errors.Is(err, fs.ErrNotExist):
	case err != nil:
		return err
	case !info.Mode().IsRegular(): // a pipe or a device
		out, err := os.OpenFile(path, os.O_WRONLY, 0)
		if err != nil {
			return err
		}
		defer out.Close()
		return write(out)
	case info.Size() > 0 && !isBundle(path):
		return fmt.Errorf("%s exists and is not a bundle; choose another name", path)
	}
	return keyfile.ReplaceWith(path, keyfile.Public, write)
}

func isBundle(path string) bool {
	file, err := os.Open(path)
	if err != nil {
		return false
	}
	defer file.Close()
	opening := make([]byte, len(bundle.Magic))
	_, err = io.ReadFull(file, opening)
	return err == nil && string(opening) == bundle.Magic
}
