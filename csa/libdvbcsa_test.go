package csa

import (
	"testing"

	"github.com/keyladder/keyladder/internal/testkit/peer"
	"github.com/keyladder/keyladder/internal/testkit/testenv"
)

func TestKernelsAgreeWithLibdvbcsa(t *testing.T) {
	driver, err := peer.Libdvbcsa.Build(t.TempDir())
	if err != nil {
		testenv.Missing(t, "a C compiler and libdvbcsa: "+err.Error())
	}
	const lengths, keys = maxPayload + 1, 6
	samples := randomSamples(keys*lengths, everyLength)
	for first := 0; first < len(samples); first += lengths {
		ofKey := samples[first : first+lengths]
		job := peer.Job{Interface: peer.Single, CW: ofKey[0].CW}
		for _, s := range ofKey {
			job.Payloads = append(job.Payloads, s.Clear)
		}
		answers, err := driver.Apply(job)
		if err != nil {
			t.Fatal(err)
		}
		for i := range ofKey {
			ofKey[i].CW, ofKey[i].Scrambled = job.CW, answers[i]
		}
	}
	eachKernel(t, func(t *testing.T) { checkPacked(t, new(Batch), samples) })
}
