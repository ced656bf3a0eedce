// Package roundtrip tests the two pipelines together, on real recordings and on
// streams built to hold the faults that users have met in other tools.
package roundtrip
