package cli

import "github.com/keyladder/keyladder/internal/message/fault"

var operatorHints = hints{
	fault.MakeStore:   "check --SUBJECT, or make one with casctl SUBJECT init or casctl demo",
	fault.NameKeyFile: "give --key-file",
	fault.FindKeyFile: "copy it from a backup or from the machine that made it, or name it with --key-file",
}
