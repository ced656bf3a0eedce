// Package drill plays the paper's total breach on two made-up fleets, one with
// the symmetric ladder and one with Keyladder's. Each result comes from
// descrambling a stream and comparing it with the original.
//
// The thief is a simulation: he lives in this process, and steals only the keys
// that the drill has just made up.
package drill

import (
	"context"
	"io"
	"os"
	"slices"

	"github.com/keyladder/keyladder/klad"
)

// algorithm scrambles both fleets' streams.
const algorithm = klad.CISSA

// A fleet is an operator, its decoders, and the thief who robs it.
type fleet interface {
	// broadcast scrambles a stream with the operator's present keys.
	broadcast(ctx context.Context, dst io.Writer, src io.Reader) error
	// watch descrambles it on a paying viewer's decoder.
	watch(ctx context.Context, viewer int, dst io.Writer, src io.Reader) error
	// breach gives the thief a copy of everything but the chips.
	breach(ctx context.Context) error
	// restore does all that the ladder allows short of replacing a chip.
	restore(ctx context.Context) error
	// thief returns his ways to watch: by what he copied, and by a tap on the chip of a decoder that he pays for.
	thief(ctx context.Context) ([]*player, error)
	// fed returns a viewer's genuine chip with no card, into which the thief loads what an insider leaks to him.
	fed(ctx context.Context, viewer int) (*player, error)
}

// A Tally says who could watch at one stage.
type Tally struct {
	Viewers  int  `json:"viewers"`
	Thief    bool `json:"thief"`
	FedChips int  `json:"fed_chips"`
}

// An Outcome is the course of the drill for one ladder.
type Outcome struct {
	ViewersBefore int   `json:"viewers_before"`
	Breached      Tally `json:"after_breach"`
	Recovered     Tally `json:"after_recovery"`
	// Replace counts the decoders that no longer play, or whose chip still obeys the thief.
	Replace int `json:"replace"`
}

// A Result holds both outcomes.
type Result struct {
	Decoders  int     `json:"decoders"`
	Symmetric Outcome `json:"symmetric"`
	Keyladder Outcome `json:"keyladder"`
}

// Run takes a clear stream through the drill, with that many decoders in each fleet.
func Run(ctx context.Context, clear []byte, decoders int) (Result, error) {
	result := Result{Decoders: decoders}
	dir, err := os.MkdirTemp("", "keyladder-drill")
	if err != nil {
		return result, err
	}
	defer os.RemoveAll(dir)
	if result.Symmetric, err = play(ctx, newSymmetricFleet(decoders), decoders, clear); err != nil {
		return result, err
	}
	ours, err := newKeyladderFleet(ctx, dir, decoders)
	if err != nil {
		return result, err
	}
	result.Keyladder, err = play(ctx, ours, decoders, clear)
	return result, err
}

func play(ctx context.Context, f fleet, decoders int, clear []byte) (outcome Outcome, err error) {
	before, err := air(ctx, f, clear)
	if err != nil {
		return outcome, err
	}
	for viewer := range decoders {
		outcome.ViewersBefore += oneIf(before.playsFor(ctx, f, viewer))
	}
	if err := f.breach(ctx); err != nil {
		return outcome, err
	}
	if outcome.Breached, _, err = count(ctx, f, decoders, clear); err != nil {
		return outcome, err
	}
	if err := f.restore(ctx); err != nil {
		return outcome, err
	}
	outcome.Recovered, outcome.Replace, err = count(ctx, f, decoders, clear)
	return outcome, err
}

// count puts a new broadcast on air, and lets everybody try it.
func count(ctx context.Context, f fleet, decoders int, clear []byte) (tally Tally, unfit int, err error) {
	b, err := air(ctx, f, clear)
	if err != nil {
		return tally, 0, err
	}
	ways, err := f.thief(ctx)
	if err != nil {
		return tally, 0, err
	}
	tally.Thief = slices.ContainsFunc(ways, func(way *player) bool { return b.playsOn(ctx, way) })
	for viewer := range decoders {
		fed, err := f.fed(ctx, viewer)
		if err != nil {
			return tally, 0, err
		}
		plays, obeysThief := b.playsFor(ctx, f, viewer), b.playsOn(ctx, fed)
		tally.Viewers += oneIf(plays)
		tally.FedChips += oneIf(obeysThief)
		unfit += oneIf(obeysThief || !plays)
	}
	return tally, unfit, ctx.Err()
}

func oneIf(condition bool) int {
	if condition {
		return 1
	}
	return 0
}
