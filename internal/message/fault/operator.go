package fault

// Remedies for a head-end, an authority and their records.
const (
	MakeStore     Remedy = "check the location, or make the store"
	NameKeyFile   Remedy = "name the key file"
	FindKeyFile   Remedy = "copy the key file from a backup or from the machine that made it, or name it"
	IssueCard     Remedy = "issue the chip a card"
	AddPackage    Remedy = "add the package"
	ListPackages  Remedy = "list the packages"
	ChangePackage Remedy = "choose another name, or change that package"
	ListCertified Remedy = "check the id against the authority's list"
	ForceSync     Remedy = "check the export, or force the sync"
	UseOldKeyFile Remedy = "take a later backup, or name the old key file and re-key as after a breach"
)
