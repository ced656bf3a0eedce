// Trace counts the rounds that it takes to find colluders who leak control words, with the real dealer and scores.
package main

import (
	"flag"
	"fmt"
	"maps"
	"os"
	"slices"
	"text/tabwriter"

	"github.com/keyladder/keyladder/internal/testkit/piratetest"
)

const million = 1_000_000

// modelled is what a separate model of the same scheme gave for a million cards and an interleaving pirate.
var modelled = map[int]int{1: 151, 2: 556, 5: 3113, 10: 10893}

func main() {
	trials := flag.Int("trials", 20, "traces for each figure")
	flag.Parse()
	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	defer table.Flush()
	fmt.Fprintln(table, "colluders among a million\trounds, interleaving\tthe model's\tgroups at the end\tthe slowest strategy\tinnocent cards accused")
	for _, colluders := range slices.Sorted(maps.Keys(modelled)) {
		means, innocent, slowest := map[string]piratetest.Result{}, 0, "interleaving"
		for _, name := range slices.Sorted(maps.Keys(piratetest.Strategies)) {
			means[name] = mean(colluders, piratetest.Strategies[name], max(*trials, 1))
			innocent += means[name].Innocent
		}
		for name, result := range means {
			if result.Rounds > means[slowest].Rounds {
				slowest = name
			}
		}
		usual := means["interleaving"]
		fmt.Fprintf(table, "%d\t%d\t%d\t%d\t%d (%s)\t%d\n", colluders, usual.Rounds, modelled[colluders], usual.Groups, means[slowest].Rounds, slowest, innocent)
	}
}

// mean returns the means of some traces, and the total of their false accusations.
func mean(colluders int, strategy piratetest.Strategy, trials int) (sum piratetest.Result) {
	for seed := range uint64(trials) {
		result := piratetest.Simulate(million, colluders, strategy, seed)
		sum = piratetest.Result{Rounds: sum.Rounds + result.Rounds, Groups: sum.Groups + result.Groups, Innocent: sum.Innocent + result.Innocent}
	}
	return piratetest.Result{Rounds: sum.Rounds / trials, Groups: sum.Groups / trials, Innocent: sum.Innocent}
}
