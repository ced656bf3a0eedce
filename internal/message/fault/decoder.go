package fault

// Remedies for a decoder folder and its chip.
const (
	JoinChipGroup Remedy = "join the group of the chip's socket"
	StartChip     Remedy = "start the chip"
	CheckChip     Remedy = "check that the chip is running"
)
