package main

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keyladder/keyladder/internal/ca/bissca"
	"github.com/keyladder/keyladder/internal/format/keyfile"
	"github.com/keyladder/keyladder/internal/message/human"
)

func newBISSCACommand() *cobra.Command {
	return group("biss-ca", "Make a BISS-CA receiver's key pair, or show a key's EKID", newBISSCANewCommand(), newEKIDCommand())
}

func newBISSCANewCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "new NAME",
		Short: "Make a receiver's key pair as NAME.key.pem and NAME.pub.pem, and print its EKID",
		Long: `Make a receiver's key pair as NAME.key.pem and NAME.pub.pem, and print its EKID.

The private key, in PKCS #8, is for the receiver or descrambler --biss-ca-key.
The public key goes into the folder of scrambler --biss-ca. No file is overwritten.`,
		Example: "  casctl biss-ca new studio\n  cp studio.pub.pem receivers/",
		Args:    arguments(1, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			name := strings.TrimSuffix(strings.TrimSuffix(args[0], ".pem"), ".key")
			if name == "" || os.IsPathSeparator(name[len(name)-1]) {
				return usage(cmd, "the name is missing")
			}
			id, err := makeBISSCAKey(name+".key.pem", name+".pub.pem")
			if errors.Is(err, fs.ErrExist) {
				return fmt.Errorf("%s has a key already, and keys are never overwritten; choose another name", name)
			} else if err != nil {
				return err
			}
			_, err = fmt.Fprintln(cmd.OutOrStdout(), id)
			return err
		},
	}
}

// makeBISSCAKey writes both files or neither.
func makeBISSCAKey(privatePath, publicPath string) (bissca.EKID, error) {
	key, err := bissca.GenerateKey()
	if err != nil {
		return bissca.EKID{}, err
	}
	secret, err := key.PEM()
	if err != nil {
		return bissca.EKID{}, err
	}
	if err := keyfile.Create(privatePath, secret, keyfile.Secret); err != nil {
		return bissca.EKID{}, err
	}
	if err := keyfile.Create(publicPath, key.Public.PEM(), keyfile.Public); err != nil {
		return bissca.EKID{}, errors.Join(err, os.Remove(privatePath))
	}
	return key.Public.ID, nil
}

func newEKIDCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "ekid FILE...",
		Aliases: []string{"id"},
		Short:   "Print the EKID of each public or private key, in PEM or DER",
		Example: "  casctl biss-ca ekid studio.pub.pem\n  casctl biss-ca ekid receivers/*",
		Args:    arguments(1, unlimited),
		RunE: func(cmd *cobra.Command, paths []string) error {
			var failures []error
			for _, path := range paths {
				failures = append(failures, printEKIDs(cmd.OutOrStdout(), path, len(paths) > 1))
			}
			return errors.Join(failures...)
		},
	}
}

func printEKIDs(out io.Writer, path string, withPath bool) error {
	file, failure := keyfile.ReadWith(path, bissca.ReadKeyFile)
	for _, key := range file.Public {
		line := key.ID.String()
		if withPath {
			line += "  " + human.Safe(path)
		}
		if _, err := fmt.Fprintln(out, line); err != nil {
			return err
		}
	}
	return failure
}
