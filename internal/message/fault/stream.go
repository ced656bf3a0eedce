package fault

// Remedies for a stream that cannot be scrambled or descrambled as asked.
const (
	ChoosePIDs   Remedy = "choose components by PID, with a fixed key"
	ScrambleData Remedy = "scramble data components too"
	SetOtherPIDs Remedy = "set other PIDs for ECMs and EMMs"
	ListPIDs     Remedy = "list the PIDs of the input"
	UseCSA48     Remedy = "choose the algorithm csa48"
	GiveFixedKey Remedy = "give the fixed control word"
)
