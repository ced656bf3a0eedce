package fault

// Remedies for SimulCrypt.
const (
	AddMux Remedy = "connect the EMMG to a MUX"
)
