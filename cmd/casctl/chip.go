package main

import (
	"fmt"
	"io/fs"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/keyladder/keyladder/internal/ca/chipsocket"
	"github.com/keyladder/keyladder/internal/ca/client"
	"github.com/keyladder/keyladder/internal/cli"
	"github.com/keyladder/keyladder/klad"
)

func newChipCommand(console *cli.Console) *cobra.Command {
	return group("chip", "Make a decoder's chip, show its id, or run it as a process",
		newChipNewCommand(), newChipIDCommand(), newChipServeCommand(console))
}

// addKindFlag is for a command that makes chips in the folder that is its one argument.
func addKindFlag(cmd *cobra.Command) *klad.ChipKind {
	kind := new(klad.ChipKind)
	name := cmd.Flags().String("kind", klad.X25519.String(), "the `KIND` of chip: x25519 or hybrid")
	cmd.Args = cobra.MatchAll(arguments(1, 1), func(cmd *cobra.Command, args []string) (err error) {
		if args[0] == "" {
			return usage(cmd, "the folder is missing")
		}
		*kind, err = klad.ParseChipKind(*name)
		return cli.Usage(err)
	})
	return kind
}

func newChipNewCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "new DIR",
		Short: "Make a decoder folder with a new chip, and print the chip's id",
		Long: `Make a decoder folder with a new chip, and print the chip's id.

DIR/chip.pub goes to the authority. DIR/chip.key never leaves the decoder and is
never replaced, so the kind of chip is a choice for life: hybrid adds ML-KEM-768
against quantum computers, and takes 1323 bytes to pair where x25519 takes 235.`,
		Example: "  casctl chip new decoder\n  casctl chip new decoder --kind hybrid",
	}
	kind := addKindFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		key, err := client.NewDecoder(args[0], *kind)
		if err != nil {
			return err
		}
		_, err = fmt.Fprintln(cmd.OutOrStdout(), key.ID())
		return err
	}
	return cmd
}

func newChipIDCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "id DIR",
		Short:   "Print the id of a decoder folder's chip",
		Example: "  casctl entitle $(casctl chip id decoder) sport --headend headend",
		Args:    arguments(1, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			key, err := client.ChipKey(args[0])
			if err != nil {
				return err
			}
			_, err = fmt.Fprintln(cmd.OutOrStdout(), key.ID())
			return err
		},
	}
}

func newChipServeCommand(console *cli.Console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "serve DIR --socket PATH",
		Short: "Run a chip as a process of its own, on a Unix socket",
		Long: `Run a chip as a process of its own, on a Unix socket, until SIGINT or SIGTERM.

The descrambler's user then needs the cards and the socket, and not chip.key.
Only the key ladder's messages and packet payloads cross the socket.`,
		Example: `  casctl chip serve decoder --socket /run/keyladder/chip.sock
  descrambler --decoder decoder --chip-socket /run/keyladder/chip.sock -i scrambled.ts -o clear.ts`,
		Args: arguments(1, 1),
	}
	socket := cmd.Flags().String("socket", "", "the `PATH` of the socket to make")
	modeText := cmd.Flags().String("mode", "660", "the socket's `MODE` in octal: whoever may write to it may use the chip")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if *socket == "" {
			return usage(cmd, "--socket is missing")
		}
		mode, err := strconv.ParseUint(*modeText, 8, 9)
		if err != nil {
			return cli.Usagef("--mode %q is not a file mode; give three octal digits, such as 660", *modeText)
		}
		chip, err := client.OpenChip(args[0])
		if err != nil {
			return err
		}
		listener, err := chipsocket.Listen(*socket, fs.FileMode(mode))
		if err != nil {
			return err
		}
		console.Logger().Info("serving", "chip", chip.Key().ID().String(), "socket", *socket)
		chipsocket.Serve(cmd.Context(), listener, chip, console.Logger())
		return nil
	}
	return cmd
}
