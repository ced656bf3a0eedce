package drill

import (
	"context"
	"testing"

	"github.com/keyladder/keyladder/cmd/casctl/internal/clip"
	"github.com/keyladder/keyladder/internal/testkit/testenv"
)

func TestOnlyTheSymmetricFleetMustBeReplaced(t *testing.T) {
	t.Parallel()
	got, err := Run(t.Context(), clip.TestCard, 3)
	lost := Tally{Viewers: 3, Thief: true, FedChips: 3}
	want := Result{
		Decoders:  3,
		Symmetric: Outcome{ViewersBefore: 3, Breached: lost, Recovered: lost, Replace: 3},
		Keyladder: Outcome{ViewersBefore: 3, Breached: lost, Recovered: Tally{Viewers: 3}},
	}
	if err != nil || got != want {
		t.Errorf("got %+v, %v\nwant %+v", got, err, want)
	}
}

// An idleOperator does nothing about the breach.
type idleOperator struct{ fleet }

func (idleOperator) restore(context.Context) error { return nil }

// A chipBuyer replaces every chip.
type chipBuyer struct{ *symmetricFleet }

func (b chipBuyer) restore(ctx context.Context) error {
	b.chips = newSymmetricFleet(len(b.chips)).chips
	return b.symmetricFleet.restore(ctx)
}

func TestTheVerdictFollowsWhatTheOperatorDoes(t *testing.T) {
	t.Parallel()
	ours, err := newKeyladderFleet(t.Context(), t.TempDir(), 2)
	if err != nil {
		t.Fatal(err)
	}
	if got, err := play(t.Context(), idleOperator{ours}, 2, clip.TestCard); err != nil || !got.Recovered.Thief || got.Replace != 2 {
		t.Errorf("with no recovery: %+v, %v", got, err)
	}
	got, err := play(t.Context(), chipBuyer{newSymmetricFleet(2)}, 2, clip.TestCard)
	if err != nil || got.Recovered != (Tally{Viewers: 2}) || got.Replace != 0 {
		t.Errorf("with new symmetric chips: %+v, %v", got, err)
	}
}

func TestARecording(t *testing.T) {
	t.Parallel()
	got, err := Run(t.Context(), testenv.Stream(t, "hd-service.ts"), 1)
	if err != nil || got.Symmetric.Replace != 1 || got.Keyladder.Replace != 0 || !got.Keyladder.Breached.Thief {
		t.Errorf("got %+v, %v", got, err)
	}
}
