package fault

// Remedies for SimulCrypt and for pairs of scramblers.
const (
	AddMux        Remedy = "connect the EMMG to a MUX"
	RetireSenders Remedy = "retire the old senders in the head-end"
)
