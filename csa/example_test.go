package csa_test

import (
	"fmt"

	"github.com/keyladder/keyladder/csa"
)

func ExampleBatch() {
	even := csa.NewKey([csa.KeySize]byte{0x01, 0x23, 0x45, 0x69, 0x89, 0xab, 0xcd, 0x01})
	odd := csa.NewKey([csa.KeySize]byte{0xa1, 0x3d, 0xbc, 0x9a, 0x42, 0x90, 0x8f, 0x61})
	video, audio := []byte("some video"), []byte("and some audio")

	var batch csa.Batch
	batch.Add(even, video)
	batch.Add(odd, audio)
	batch.Scramble()
	fmt.Printf("%x\n", video)

	batch.Add(even, video)
	batch.Add(odd, audio)
	batch.Descramble()
	fmt.Printf("%s %s\n", video, audio)
	// Output:
	// a6c2166a36f540cd20c6
	// some video and some audio
}
