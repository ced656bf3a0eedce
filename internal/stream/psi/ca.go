package psi

import (
	"bytes"

	"github.com/keyladder/keyladder/ts"
)

// ServiceCAs returns the CA_descriptors at both levels of a PMT.
func ServiceCAs(pmt ts.PMT) []ts.CA {
	all := pmt.Descriptors.CAs()
	for _, c := range pmt.Components {
		all = append(all, c.Descriptors.CAs()...)
	}
	return all
}

// ComponentCAs returns the CA_descriptors that govern a component: its own hide the service's.
func ComponentCAs(pmt ts.PMT, c ts.Component) []ts.CA {
	if own := c.Descriptors.CAs(); own != nil {
		return own
	}
	return pmt.Descriptors.CAs()
}

// CarriesStream reports whether the PMT says that a whole stream, or a network's
// datagrams, travel inside a component: T2-MI or multiprotocol encapsulation.
func CarriesStream(c ts.Component) bool {
	const typeMPE, tagBroadcastID, tagExtension = 0x0A, 0x66, 0x7F
	for tag, contents := range c.Descriptors.All() {
		isMPE := tag == tagBroadcastID && bytes.HasPrefix(contents, []byte{0x00, 0x05})
		if isT2MI := tag == tagExtension && bytes.HasPrefix(contents, []byte{0x11}); isMPE || isT2MI {
			return true
		}
	}
	return c.Type == typeMPE
}
