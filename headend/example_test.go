package headend_test

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"log"
	"os"

	"github.com/keyladder/keyladder/headend"
	"github.com/keyladder/keyladder/klad"
)

func Example() {
	ctx := context.Background()
	h, err := headend.Open(ctx, "keys/headend", nil) // made by casctl demo keys
	if err != nil {
		log.Fatal(err)
	}
	defer h.Close()
	clip, err := os.Open("samples/clip.ts")
	if err != nil {
		log.Fatal(err)
	}
	defer clip.Close()

	var scrambled bytes.Buffer
	report, err := h.Scramble(ctx, &scrambled, clip, nil)
	if err != nil {
		log.Fatal(err)
	}
	for _, service := range report.Services {
		fmt.Printf("%q: %d packets missed\n", service.Name, service.Missed)
	}
	// Output: "Test Card": 0 packets missed
}

func ExampleFixed() {
	clip, err := os.Open("samples/clip.ts")
	if err != nil {
		log.Fatal(err)
	}
	defer clip.Close()

	h := headend.Fixed([]byte("sixteen byte key"))
	defer h.Close()
	options := &headend.StreamOptions{Services: []string{"Test Card"}, Algorithm: klad.IDSA}
	report, err := h.Scramble(context.Background(), io.Discard, clip, options)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(report.Services[0].KeyChanges, "key changes")
	// Output: 0 key changes
}
