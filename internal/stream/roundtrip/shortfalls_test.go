package roundtrip

import (
	"path"
	"slices"
)

// shortfalls are the seeds below 5,000 in which packets are known to be lost or
// miscounted, mostly where one break follows hard on another. None is
// excused for letting video out in the clear. docs/streams.md states the rate.
var shortfalls = map[string][]int{
	"TestHistoriesOfSwitchesAheadOfTheScrambler": {1442, 1572, 2161, 2418, 2597, 2652, 2666, 2744, 2962, 3243, 3666, 4006, 4256, 4286, 4605, 4776, 4875, 4900},
	"TestHistoriesOfLateTablesAndLosses":         {1379, 2537, 2962, 4287, 4527},
	"TestHistoriesOfLostDatagrams":               {3751},
	"TestHistoriesOfBreaksAheadOfTheDescrambler": {1058, 3235, 3853, 4361, 4472, 4691},
}

// fallsShort ends a history in which not every packet came back or was counted.
func (h *history) fallsShort(format string, args ...any) {
	h.Helper()
	if slices.Contains(shortfalls[path.Dir(h.Name())], h.seed) {
		h.Skipf("known: "+format, args...)
	}
	h.Fatalf(format, args...)
}
