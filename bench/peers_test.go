package main

import (
	"runtime"
	"testing"

	"github.com/keyladder/keyladder/internal/cipher/throughput"
	"github.com/keyladder/keyladder/internal/testkit/peer"
	"github.com/keyladder/keyladder/internal/testkit/testenv"
	"github.com/keyladder/keyladder/klad"
)

func TestAESPeersDoTheWholeOfCISSA(t *testing.T) {
	libraries := []peer.Library{peer.OpenSSL}
	if runtime.GOARCH == "amd64" {
		libraries = append(libraries, peer.IPsecMB)
	}
	var lengths []int
	for length := range 185 {
		lengths = append(lengths, length, 184)
	}
	for _, library := range libraries {
		t.Run(library.Name, func(t *testing.T) {
			t.Parallel()
			r, err := (&session{dir: t.TempDir()}).aesRival(library)
			if err != nil {
				testenv.Missing(t, err.Error())
			}
			for algorithm, agrees := range map[klad.Algorithm]bool{klad.CISSA: true, klad.IDSA: false} {
				load, err := throughput.NewLoad(algorithm, 3, lengths)
				if err != nil {
					t.Fatal(err)
				}
				for _, direction := range directions {
					if err := r.check(load, direction); (err == nil) != agrees {
						t.Errorf("checking %s as we %s gave %v", algorithm, direction, err)
					}
				}
			}
		})
	}
}
