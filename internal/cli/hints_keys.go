package cli

import "github.com/keyladder/keyladder/internal/message/fault"

var keysHints = hints{
	fault.RekeyAfterRestore:     "put the newer database back or, to go on from this one, run casctl headend rekey and then repeat the changes that it lacks",
	fault.FinishRecovery:        "run casctl headend rekey --breach, or casctl headend trust --intact if no head-end or card was copied",
	fault.RestoreEMMs:           "check the input or the MUX, or use --emergency",
	fault.RaiseEMMBitrate:       "raise --emm-bitrate, and check that the stream has room for it",
	fault.GiveStateDir:          "let it write to the head-end, or give --state-dir",
	fault.AddPackageForServices: "add one with casctl package add",
	fault.TrustNewAuthority:     "if the authority has been re-keyed, get its authority.pub by a safe way and run casctl headend trust",
	fault.VouchForBundle:        "get it again or, if it is whole, give --drop-missing",
}
