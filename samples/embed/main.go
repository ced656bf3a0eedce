// Embed scrambles standard input, descrambles it again, and writes the result.
package main

import (
	"context"
	"io"
	"log"
	"os"

	"github.com/keyladder/keyladder/decoder"
	"github.com/keyladder/keyladder/headend"
)

func main() {
	ctx := context.Background()
	h, d := must(headend.Open(ctx, "keys/headend", nil)), must(decoder.Open("keys/decoder", nil))
	defer h.Close()
	defer d.Close()
	air, aerial := io.Pipe()
	go func() { must(h.Scramble(ctx, aerial, os.Stdin, nil)); aerial.Close() }()
	log.Printf("%+v", must(d.Descramble(ctx, os.Stdout, air, nil)))
}

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}
