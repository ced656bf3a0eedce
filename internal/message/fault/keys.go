package fault

// Remedies for the life of a head-end's keys.
const (
	RekeyAfterRestore     Remedy = "put the newer database back, or re-key this one"
	FinishRecovery        Remedy = "replace the head-end's secrets, or declare them intact"
	RestoreEMMs           Remedy = "check the input or the MUX"
	RaiseEMMBitrate       Remedy = "raise the EMM bitrate"
	GiveStateDir          Remedy = "let the scrambler write to the head-end or to a state folder"
	AddPackageForServices Remedy = "add a package"
	TrustNewAuthority     Remedy = "trust the authority's new key"
	VouchForBundle        Remedy = "get the bundle again, or vouch for it"
)
