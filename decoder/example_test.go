package decoder_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"os"

	"github.com/keyladder/keyladder/decoder"
)

func Example() {
	d, err := decoder.Open("keys/decoder", nil)
	if err != nil {
		log.Fatal(err)
	}
	defer d.Close()
	recording, err := os.Open("keys/csa.ts")
	if err != nil {
		log.Fatal(err)
	}
	defer recording.Close()

	var clear bytes.Buffer
	report, err := d.Descramble(context.Background(), &clear, recording, nil)
	if err != nil {
		log.Fatal(err)
	}
	for _, service := range report.Services {
		fmt.Printf("%q: %d packets descrambled\n", service.Name, service.Packets)
	}
	// Output: "Test Card": 155 packets descrambled
}

func ExampleDecoder_Descramble_notEntitled() {
	d, err := decoder.Open("keys/stranger", nil)
	if err != nil {
		log.Fatal(err)
	}
	defer d.Close()
	recording, err := os.Open("keys/csa.ts")
	if err != nil {
		log.Fatal(err)
	}
	defer recording.Close()

	_, err = d.Descramble(context.Background(), io.Discard, recording, nil)
	fmt.Println(errors.Is(err, decoder.ErrIncomplete), errors.Is(err, decoder.ErrNotEntitled))
	// Output: true true
}
