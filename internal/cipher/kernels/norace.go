//go:build !race

package kernels

// Race is set when the race detector is on.
const Race = false

// RaceWrite does nothing without the race detector.
func RaceWrite([]byte) {}
