package fault

// Remedies for a decoder folder and its chip.
const (
	JoinChipGroup    Remedy = "join the group of the chip's socket"
	StartChip        Remedy = "start the chip"
	CheckChip        Remedy = "check that the chip is running"
	ReachChip        Remedy = "run as the owner of the chip's secret, or reach the chip through its socket"
	MakeDecoder      Remedy = "check the path, or make a decoder"
	GiveDecoder      Remedy = "give a decoder folder"
	TryFixedKey      Remedy = "if the stream has a fixed key, give that"
	HaveCardIssued   Remedy = "have the operator issue a card for the chip"
	HavePackageAdded Remedy = "have the operator add a package"
	HaveCardEntitled Remedy = "have the operator entitle the chip"
	GiveBundle       Remedy = "give the file that the authority published"
)
