package ca

import "github.com/keyladder/keyladder/ts"

// MaxPrivateData is what a CA_descriptor holds besides its CA_system_id and PID.
const MaxPrivateData = 251

// ECMDescriber is a [System] that has private data for its CA_descriptors in the PMT.
type ECMDescriber interface {
	// ECMPrivateData always gives the same bytes for the same services.
	ECMPrivateData(services []uint16) []byte
}

// EMMDescriber is an [EMMSource] that has private data for its CA_descriptor in the CAT.
type EMMDescriber interface {
	// EMMPrivateData always gives the same bytes.
	EMMPrivateData() []byte
}

// ECMDescriptor returns the CA_descriptor for the ECMs of services that share their keys.
func ECMDescriptor(system System, services []uint16, pid ts.PID) ts.Descriptors {
	var private []byte
	if describer, ok := system.(ECMDescriber); ok {
		private = describer.ECMPrivateData(services)
	}
	return descriptor(ts.CA{SystemID: system.SystemID(), PID: pid}, private)
}

// EMMDescriptor returns the CA_descriptor for the EMMs of a source.
func EMMDescriptor(source EMMSource, pid ts.PID) ts.Descriptors {
	var private []byte
	if describer, ok := source.(EMMDescriber); ok {
		private = describer.EMMPrivateData()
	}
	return descriptor(ts.CA{SystemID: source.SystemID(), PID: pid}, private)
}

func descriptor(ca ts.CA, private []byte) ts.Descriptors {
	if len(private) > MaxPrivateData {
		panic("ca: too much private data for a CA_descriptor") // a system checks what it is given
	}
	whole := append(ca.Descriptor(), private...)
	whole[1] += byte(len(private))
	return whole
}
