// Package kerneltest holds what the tests of the CSA and AES kernels share.
package kerneltest

import (
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/keyladder/keyladder/internal/cipher/kernels"
)

// Each runs a test on every kernel of a cipher. One that the processor lacks is
// skipped, unless $KEYLADDER_KERNELS names it.
func Each(t *testing.T, choice *kernels.Choice, test func(*testing.T)) {
	t.Helper()
	defer func(was kernels.Name) { choice.Active = was }(choice.Active)
	for _, kernel := range choice.Built {
		t.Run(string(kernel), func(t *testing.T) {
			if !slices.Contains(choice.Supported, kernel) {
				if strings.Contains(os.Getenv("KEYLADDER_KERNELS"), string(kernel)) {
					t.Fatal("KEYLADDER_KERNELS names this kernel, but the processor cannot run it")
				}
				t.Skip("the processor cannot run this kernel")
			}
			choice.Active = kernel
			test(t)
		})
	}
}

// Source returns the text of a file.
func Source(t *testing.T, file string) string {
	t.Helper()
	source, err := os.ReadFile(file)
	if err != nil {
		t.Fatal(err)
	}
	return string(source)
}

// AllowOnly fails on the first instruction of some assembly that the pattern does not match whole.
func AllowOnly(t *testing.T, source, allowed string) {
	t.Helper()
	pattern, checked := regexp.MustCompile(`^(//.*|RET|`+allowed+`)$`), 0
	for line := range strings.Lines(source) {
		if strings.HasPrefix(line, "\t") {
			if checked++; !pattern.MatchString(strings.TrimSpace(line)) {
				t.Fatalf("not known to be safe: %s", line)
			}
		}
	}
	if checked == 0 {
		t.Error("there are no instructions")
	}
}

// Fenced returns buffers of the given lengths that lie one byte apart. The test
// fails at its end if one of the bytes between them has changed.
func Fenced(t *testing.T, lengths []int) (buffers [][]byte) {
	const fence = 0xa5
	var memory []byte
	for _, length := range lengths {
		memory = append(append(memory, make([]byte, length)...), fence)
	}
	for _, length := range lengths {
		buffers, memory = append(buffers, memory[:length]), memory[length+1:]
	}
	t.Cleanup(func() {
		for i, buffer := range buffers {
			if buffer[:len(buffer)+1][len(buffer)] != fence {
				t.Errorf("the byte after payload %d of %d changed", i, len(buffers))
			}
		}
	})
	return buffers
}
