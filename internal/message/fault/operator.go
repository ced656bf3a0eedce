package fault

// Remedies for a head-end, an authority and their records.
const (
	MakeStore   Remedy = "check the location, or make the store"
	NameKeyFile Remedy = "name the key file"
	FindKeyFile Remedy = "copy the key file from a backup or from the machine that made it, or name it"
)
