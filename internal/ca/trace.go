package ca

// A Tracer is a [System] that looks for a decoder that leaks keys. It has short
// runs of the service in State.Traced sent twice, under the seeds of two variants.
type Tracer interface {
	// BeginRound draws the variants that go with a crypto-period of the services
	// that share their keys with the traced one. It returns nil if the trace is over.
	BeginRound(services []uint16, period Period) Round
}

// A Round is one deal of two variants to the cards. None of its methods may block.
type Round interface {
	// Variants returns their keys. Both have the round's number, with the parity of its crypto-period.
	Variants() [2]Period
	// Keys returns the sections that let each card open one of the ECMs.
	Keys() ([][]byte, error)
	// ECMs returns one section for each variant.
	ECMs() ([][]byte, error)
}
