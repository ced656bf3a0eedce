package main

import (
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/keyladder/keyladder/cmd/casctl/internal/clip"
	"github.com/keyladder/keyladder/cmd/casctl/internal/drill"
	"github.com/keyladder/keyladder/internal/cli"
)

// The drill holds the stream in memory, and descrambles it five times for each decoder and ladder.
const (
	maxDrillDecoders = 1000
	maxDrillStream   = 64 << 20
)

func newDrillCommand(console *cli.Console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "drill [FILE] [--decoders N]",
		Short: "Play a total breach on made-up fleets of two ladders, and see which recovers",
		Long: `Play a total breach on made-up fleets of two ladders, and see which recovers.

One fleet has the symmetric ladder of ETSI TS 103 162, and the other Keyladder's. A
thief copies everything but the chips. Each operator then replaces every key and
card that its ladder lets it replace, and the thief tries again. Each figure comes
from descrambling FILE, a clear transport stream of up to 64 MiB, or else a
built-in clip. No head-end of yours is touched.`,
		Example: "  casctl drill\n  casctl drill recording.ts --decoders 5 --json",
		Args:    arguments(0, 1),
	}
	decoders := cmd.Flags().Int("decoders", 20, "give each fleet `N` decoders, up to 1000")
	asJSON := addJSONFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		if *decoders < 1 || *decoders > maxDrillDecoders {
			return cli.Usagef("--decoders cannot be %d; give 1 to %d", *decoders, maxDrillDecoders)
		}
		stream := clip.TestCard
		if len(args) > 0 {
			if stream, err = readDrillStream(args[0]); err != nil {
				return err
			}
		}
		console.SetStatus("playing the drill")
		result, err := drill.Run(cmd.Context(), stream, *decoders)
		console.SetStatus("")
		switch {
		case err != nil:
			return err
		case *asJSON:
			return printJSON(cmd.OutOrStdout(), result)
		}
		return printTable(cmd.OutOrStdout(), drillRows(result))
	}
	return cmd
}

func readDrillStream(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, cli.Hint(err, "check the path")
	}
	defer file.Close()
	stream, err := io.ReadAll(io.LimitReader(file, maxDrillStream+1))
	if len(stream) > maxDrillStream {
		return nil, cli.Usagef("%s is over %d MiB; cut a piece of it", path, maxDrillStream>>20)
	}
	return stream, err
}

func drillRows(r drill.Result) [][]string {
	rows := [][]string{{"", "symmetric ladder", "Keyladder"}}
	addCounts := func(label string, symmetric, ours int) {
		rows = append(rows, []string{label, fmt.Sprintf("%d of %d", symmetric, r.Decoders), fmt.Sprintf("%d of %d", ours, r.Decoders)})
	}
	answers := map[bool]string{true: "yes", false: "no"}
	addStage := func(stage string, symmetric, ours drill.Tally) {
		addCounts(stage+": paying viewers who can watch", symmetric.Viewers, ours.Viewers)
		rows = append(rows, []string{"  the thief can watch", answers[symmetric.Thief], answers[ours.Thief]})
		addCounts("  genuine chips that he can feed leaked keys", symmetric.FedChips, ours.FedChips)
	}
	addCounts("at the start: paying viewers who can watch", r.Symmetric.ViewersBefore, r.Keyladder.ViewersBefore)
	addStage("after the breach", r.Symmetric.Breached, r.Keyladder.Breached)
	addStage("after recovery", r.Symmetric.Recovered, r.Keyladder.Recovered)
	addCounts("decoders that must be replaced", r.Symmetric.Replace, r.Keyladder.Replace)
	return rows
}
