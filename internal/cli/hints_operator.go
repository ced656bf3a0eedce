package cli

import "github.com/keyladder/keyladder/internal/message/fault"

var operatorHints = hints{
	fault.MakeStore:     "check --SUBJECT, or make one with casctl SUBJECT init or casctl demo",
	fault.NameKeyFile:   "give --key-file",
	fault.FindKeyFile:   "copy it from a backup or from the machine that made it, or name it with --key-file",
	fault.IssueCard:     "issue one with casctl card issue",
	fault.AddPackage:    "add it with casctl package add",
	fault.ListPackages:  "see casctl package list",
	fault.ChangePackage: "choose another name, or use casctl package change",
	fault.ListCertified: "check the id with casctl authority list",
	fault.ForceSync:     "check the file with --dry-run, and give --force if it is right",
	fault.UseOldKeyFile: "take a later backup, or restore into an empty place with --key-file SUBJECT and then run casctl headend rekey --breach",
}
