//go:build unix

package main

import (
	"testing"
	"time"
)

// These are waits in simulated stream time, so they do not depend on the machine.
func TestWaitsAtTwentyThousandCards(t *testing.T) {
	w, err := measureWaits(t.Context(), t.TempDir(), shape{cards: 20_000, packages: 10, bitrate: 200_000, share: 0.3}, false)
	if err != nil {
		t.Fatal(err)
	}
	const dark = 90 * time.Second
	for _, test := range []struct {
		name             string
		took, from, upTo time.Duration
	}{
		{"paying viewers were dark", w.payersDark, 0, 0},
		{"a fresh card waited", w.fresh, time.Second, 10 * time.Second},
		{"a decoder that was off waited", w.offAllPackages, w.keysPass / 2, w.keysPass * 5 / 4},
		{"with one package on the multiplex, it waited", w.offOne, w.keysPass / 20, w.keysPass / 8},
		{"while other packages changed, it waited", w.offWhileBusy, w.keysPass / 2, w.keysPass * 7 / 4},
		{"over a restart, a cancelled card watched", w.cancelledOverRestart, w.keysPass, dark},
		{"a card cancelled in one package watched", w.oneCancelled, 10 * time.Second, dark / 2},
		{"cards cancelled in all packages watched", w.allCancelled, w.foretold - 15*time.Second, min(w.foretold+time.Second, dark)},
		{"among steady cancellations, a card watched", w.steadilyCancelled, w.keysPass, dark},
		{"an emergency cost", w.emergency, w.foretoldCost / 2, w.foretoldCost + time.Second},
	} {
		if test.took < test.from || test.took > test.upTo {
			t.Errorf("%s %v, want from %v to %v", test.name, test.took, test.from, test.upTo)
		}
	}
}
