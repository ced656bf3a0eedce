package main

import (
	"slices"
	"strings"
	"testing"

	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/internal/testkit/pgtest"
)

func TestKillLeavesAChangeAndItsEntryTogether(t *testing.T) {
	t.Parallel()
	t.Run("SQLite", func(t *testing.T) { newOperation(t).sweepSyncs(" --headend headend") })
	t.Run("PostgreSQL", func(t *testing.T) {
		o := newOperation(t)
		on := " --key-file key --headend " + pgtest.New(t).URL(t)
		o.run("casctl authority publish -o bundle --authority authority")
		for _, line := range []string{"headend init --trust authority", "headend import bundle", "package add all", "card issue --all", "entitle " + o.decoder + " all"} {
			o.run("casctl " + line + on)
		}
		o.sweepSyncs(on)
	})
}

// sweepSyncs passes the one subscription back and forth between two cards. Whenever
// the command is killed, to play the log through must give what the records say.
func (o *operation) sweepSyncs(on string) {
	export := func(holder string) {
		other := map[string]string{o.decoder: o.stranger, o.stranger: o.decoder}[holder]
		o.write("export.csv", []byte("chip,package,until\n"+other+",all,+1d\n"))
	}
	export(o.decoder)
	o.sweepKills("casctl sync --csv export.csv --force"+on, func() {
		// A commit that was on its way to the server ends before the next writer begins.
		o.run("casctl card resume " + o.decoder + on)
		var logged, held []string
		for _, e := range decoded[[]operator.Entry](o, "casctl log --json --package all"+on) {
			if logged = slices.DeleteFunc(logged, func(chip string) bool { return chip == e.Chip }); e.Result == "added" {
				logged = append(logged, e.Chip)
			}
		}
		for _, card := range decoded[[]listedCard](o, "casctl card list --json"+on) {
			if len(card.Packages) > 0 {
				held = append(held, card.Chip)
			}
		}
		if len(held) != 1 || !slices.Equal(logged, held) {
			o.Fatalf("by the log %v is entitled, and by the records %v", logged, held)
		}
		export(held[0])
	})
	if verdict := o.run("casctl log --verify" + on); !strings.Contains(verdict, "whole") {
		o.Error(verdict)
	}
}
