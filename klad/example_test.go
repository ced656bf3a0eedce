package klad_test

import (
	"crypto/aes"
	"crypto/cipher"
	"fmt"
	"log"

	"github.com/keyladder/keyladder/klad"
)

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

// The whole protocol, from a new chip to a descrambled payload.
func Example() {
	chip := must(klad.NewChip(klad.X25519, klad.NewSecret()))
	authority := klad.NewAuthority(klad.NewSecret())
	certificate := authority.Certify(chip.Key())

	// Phase I: the sender and the chip come to share a long-term key.
	sender := klad.NewSender(klad.NewSecret())
	pairing := must(sender.Pair(must(authority.Key().VerifyCertificate(certificate))))
	if err := chip.Pair(sender.Key(), pairing.Blob); err != nil {
		log.Fatal(err)
	}

	// Phase II: the head-end scrambles with K, here as DVB-CISSA does.
	r, senders := klad.NewSeed(), []klad.SenderKey{sender.Key()}
	payload := []byte("sixteen bytes...")
	block := must(aes.NewCipher(klad.ControlWord(klad.CISSA, r, senders)))
	cipher.NewCBCEncrypter(block, []byte("DVBTMCPTAESCISSA")).CryptBlocks(payload, payload)

	// The chip is given r, and derives K for itself.
	message := klad.KeyMessage{Algorithm: klad.CISSA, Senders: senders, Signer: sender.Key(), Seed: pairing.Key.Wrap(r)}
	if err := chip.Load(0, message); err != nil {
		log.Fatal(err)
	}
	batch := chip.NewBatch()
	batch.Add(0, payload)
	if err := batch.Flush(); err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s\n", payload)
	// Output: sixteen bytes...
}
