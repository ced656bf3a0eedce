package fault

// Remedies for an input or an output.
const (
	SpellURLOption Remedy = "check the option's spelling"
	NameOutput     Remedy = "name a file or URL as the output"
	GiveBitrate    Remedy = "give the stream's bitrate"
)
