package cli

import "github.com/keyladder/keyladder/internal/message/fault"

var decoderHints = hints{
	fault.JoinChipGroup: "join the socket's group, or see casctl chip serve --mode",
	fault.StartChip:     "start it with casctl chip serve",
	fault.CheckChip:     "check that casctl chip serve is running",
}
