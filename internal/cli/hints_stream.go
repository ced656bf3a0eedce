package cli

import "github.com/keyladder/keyladder/internal/message/fault"

var streamHints = hints{
	fault.ChoosePIDs:   "choose components with --pid and a fixed key",
	fault.ScrambleData: "--data scrambles it",
	fault.SetOtherPIDs: "give another with --ecm-pid or --emm-pid",
	fault.ListPIDs:     "casctl inspect lists its PIDs",
	fault.UseCSA48:     "add --algorithm csa48",
	fault.GiveFixedKey: "a fixed key needs --cw",
}
