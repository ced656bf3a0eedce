// Search looks for shorter circuits for the stream cipher's S-boxes, and saves
// any that beat those on file. Run it in csa/_asm:
//
//	go run ./search -arity 3 -seed 1 -moves 1000000
package main

import (
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"log"
	"math/rand/v2"
	"os"

	"github.com/keyladder/keyladder/csa/_asm/circuit"
	"github.com/keyladder/keyladder/csa/_asm/tables"
)

func main() {
	arity := flag.Int("arity", 3, "inputs of a gate: 3 for AVX-512, 2 for the other kernels")
	seed := flag.Uint64("seed", 1, "seed of the random walk")
	moves := flag.Int("moves", 1_000_000, "moves to try for each box")
	growth := flag.Float64("growth", 0.1, "chance of taking a move that adds a gate")
	flag.Parse()
	log.SetFlags(0)
	if *arity != 2 && *arity != 3 {
		log.Fatal("-arity must be 2 or 3")
	}

	boxes, err := tables.Read("..")
	if err != nil {
		log.Fatal(err)
	}
	best, err := circuit.Load(*arity, boxes.Stream)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		log.Fatal(err)
	}
	var text []byte
	for box, want := range boxes.Stream {
		w := walk{arity: *arity, growth: *growth, random: rand.New(rand.NewPCG(*seed, uint64(box)))}
		found := w.shorten(expand(want), *moves)
		if !found.Computes(want) {
			log.Fatalf("box %d: the search broke the circuit", box)
		}
		if best[box].Gates == nil || len(found.Gates) < len(best[box].Gates) {
			best[box] = found
		}
		fmt.Printf("box %d: found %d gates, best %d\n", box, len(found.Gates), len(best[box].Gates))
		text = fmt.Appendln(text, best[box])
	}
	if err := os.WriteFile(circuit.Path(*arity), text, 0o644); err != nil {
		log.Fatal(err)
	}
}

// expand makes a long but correct circuit, splitting on one input x after
// another: f = f0 ^ x&(f0^f1).
func expand(outputs [2]uint32) (c circuit.Circuit) {
	gate := func(table uint8, a, b int) int {
		c.Gates = append(c.Gates, circuit.Gate{Table: table, Arity: 2, In: [3]int{a, b}})
		return len(circuit.Inputs) + len(c.Gates) - 1
	}
	zero := gate(circuit.Xor, 0, 0)
	var split func(f uint32, input int) int
	split = func(f uint32, input int) int {
		if f == 0 {
			return zero
		}
		if input == circuit.Ones {
			return circuit.Ones
		}
		half := 16 >> input
		f0, f1 := f&(1<<half-1), f>>half
		return gate(circuit.Xor, split(f0, input+1), gate(circuit.And, input, split(f0^f1, input+1)))
	}
	c.Out = [2]int{split(outputs[0], 0), split(outputs[1], 0)}
	return c
}
