package cli

import "github.com/keyladder/keyladder/internal/message/fault"

var decoderHints = hints{
	fault.JoinChipGroup:    "join the socket's group, or see casctl chip serve --mode",
	fault.StartChip:        "start it with casctl chip serve",
	fault.CheckChip:        "check that casctl chip serve is running",
	fault.ReachChip:        "run as its owner, or have its owner run casctl chip serve",
	fault.MakeDecoder:      "check the path, or make one with casctl chip new or casctl demo",
	fault.GiveDecoder:      "give one made by casctl chip new or casctl demo",
	fault.TryFixedKey:      "if the stream has a fixed key, use descrambler --cw",
	fault.HaveCardIssued:   "its operator issues one with casctl card issue SUBJECT",
	fault.HavePackageAdded: "its operator adds one with casctl package add",
	fault.HaveCardEntitled: "its operator grants one with casctl entitle SUBJECT PACKAGE",
	fault.GiveBundle:       "give the file that casctl authority publish wrote",
}
