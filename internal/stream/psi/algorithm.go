package psi

import (
	"github.com/keyladder/keyladder/klad"
	"github.com/keyladder/keyladder/ts"
)

// Values of scrambling_mode.
const (
	modeCSA1  = 0x01
	modeCSA2  = 0x02
	modeCISSA = 0x10
	modeIDSA  = 0x70
)

// ScramblingDescriptor returns what signals the algorithm in a PMT. CSA needs nothing.
func ScramblingDescriptor(algorithm klad.Algorithm) ts.Descriptors {
	switch algorithm {
	case klad.CISSA:
		return ts.Descriptors{ts.TagScrambling, 1, modeCISSA}
	case klad.IDSA:
		return ts.Descriptors{ts.TagScrambling, 1, modeIDSA}
	}
	return nil
}

// SignalledAlgorithm returns the algorithm that a loop's scrambling_descriptor
// names, or 0 if it names none of ours.
func SignalledAlgorithm(loop ts.Descriptors) klad.Algorithm {
	mode, _ := loop.Find(ts.TagScrambling)
	if len(mode) == 0 {
		return 0
	}
	switch mode[0] {
	case modeCSA1, modeCSA2:
		return klad.CSA
	case modeCISSA:
		return klad.CISSA
	case modeIDSA:
		return klad.IDSA
	}
	return 0
}
