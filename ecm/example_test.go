package ecm_test

import (
	"fmt"
	"log"

	"github.com/keyladder/keyladder/ecm"
	"github.com/keyladder/keyladder/klad"
)

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

// An ECM for a service that is sold in two packages.
func Example() {
	basic := ecm.NewPackageKey(ecm.KeyID{Package: 1, Epoch: 4})
	sport := ecm.NewPackageKey(ecm.KeyID{Package: 2, Epoch: 1})
	senders := ecm.SenderSetIDOf([]klad.SenderKey{klad.NewSender(klad.NewSecret()).Key()})
	header := ecm.Header{Headend: ecm.NewHeadendID(), Period: 7, Algorithm: klad.CSA, SenderSets: [2]ecm.SenderSetID{senders, senders}}
	seeds := ecm.Seeds{klad.NewSeed(), klad.NewSeed()}
	section := must(ecm.Seal(header, seeds, []ecm.PackageKey{basic, sport}))

	received := must(ecm.Parse(section))
	fmt.Println(len(section), "bytes for period", received.Period)
	fmt.Println("opens with", sport.ID, "-", must(received.Open(sport)) == seeds)
	// Output:
	// 126 bytes for period 7
	// opens with package 2, epoch 1 - true
}

// Anybody who knows the sender's public key can check an ECM.
func ExampleSealSigned() {
	sender, key := klad.NewSender(klad.NewSecret()), ecm.NewPackageKey(ecm.KeyID{Package: 1, Epoch: 1})
	set := ecm.SenderSetIDOf([]klad.SenderKey{sender.Key()})
	header := ecm.Header{Headend: ecm.NewHeadendID(), Algorithm: klad.CSA, SenderSets: [2]ecm.SenderSetID{set, set}}
	section := must(ecm.SealSigned(header, ecm.Seeds{klad.NewSeed(), klad.NewSeed()}, []ecm.PackageKey{key}, sender))

	fmt.Println(len(section), "bytes; error:", must(ecm.Parse(section)).Verify(sender.Key()))
	// Output: 170 bytes; error: <nil>
}
