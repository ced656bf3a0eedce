package psi

import "github.com/keyladder/keyladder/ts"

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
