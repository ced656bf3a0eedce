package klad_test

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"fmt"
	"log"
	"os"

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

// A factory makes a chip's two files, and the receiver starts from them.
func ExampleWriteChipSecret() {
	var chipKey, chipPub bytes.Buffer // or files
	secret := klad.NewSecret()
	if err := klad.WriteChipSecret(&chipKey, klad.X25519, secret); err != nil {
		log.Fatal(err)
	}
	if err := klad.WriteChipKey(&chipPub, must(klad.NewChip(klad.X25519, secret)).Key()); err != nil {
		log.Fatal(err)
	}

	kind, secret, err := klad.ReadChipSecret(&chipKey)
	if err != nil {
		log.Fatal(err)
	}
	chip := must(klad.NewChip(kind, secret))
	fmt.Println(kind, chip.Key() == must(klad.ReadChipKey(&chipPub)))
	// Output: x25519 true
}

func ExampleReadChipKey() {
	file := must(os.Open("../samples/vectors/decoder/chip.pub"))
	defer file.Close()
	fmt.Println(must(klad.ReadChipKey(file)).ID())
	// Output: bedc356e5ae913f4
}
