// Package libdvbcsa runs that library in a process of its own, as the judge in
// tests and the yardstick in benchmarks. The product never uses it.
package libdvbcsa

import (
	"bytes"
	_ "embed" // for the driver's source
	"fmt"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

//go:embed c/driver.c
var source string

// Interface is one of the library's two ways in.
type Interface string

// The interfaces. Batch is only for payloads of 8 bytes or more.
const (
	Batch  Interface = "batch"
	Single Interface = "single"
)

const slotSize, headerSize = 188, 4

// Driver is the path of a program linked with the library.
type Driver string

// Build compiles the driver into a folder. The library is the path of a
// libdvbcsa.so or libdvbcsa.a, or empty for the system's.
func Build(dir, library string) (Driver, error) {
	program := filepath.Join(dir, "libdvbcsa-driver")
	link := []string{"-ldvbcsa"}
	if library != "" {
		path, err := filepath.Abs(library)
		if err != nil {
			return "", err
		}
		link = []string{path, "-Wl,-rpath," + filepath.Dir(path)}
	}
	cc := exec.Command("cc", append([]string{"-O2", "-o", program, "-x", "c", "-", "-x", "none"}, link...)...)
	cc.Stdin = strings.NewReader(source)
	if output, err := cc.CombinedOutput(); err != nil {
		firstLine, _, _ := strings.Cut(string(output), "\n")
		return "", fmt.Errorf("cannot build against libdvbcsa (on Debian, install gcc and libdvbcsa-dev): %w: %s", err, firstLine)
	}
	return Driver(program), nil
}

// Job is up to 4096 payloads under one control word.
type Job struct {
	Interface  Interface
	Descramble bool
	CW         [8]byte
	Payloads   [][]byte
}

// Apply returns what the library makes of the payloads.
func (d Driver) Apply(job Job) ([][]byte, error) {
	slots, err := d.run(job, 0)
	if err != nil {
		return nil, err
	}
	results := make([][]byte, len(job.Payloads))
	for i, payload := range job.Payloads {
		results[i] = slots[i*slotSize+headerSize:][:len(payload)]
	}
	return results, nil
}

// Time repeats the job for a while, and returns the seconds that one pass took.
func (d Driver) Time(job Job, length time.Duration) (float64, error) {
	text, err := d.run(job, length)
	if err != nil {
		return 0, err
	}
	return strconv.ParseFloat(string(text), 64)
}

func (d Driver) run(job Job, length time.Duration) ([]byte, error) {
	input := job.CW[:]
	for _, payload := range job.Payloads {
		slot := [slotSize]byte{byte(len(payload))}
		copy(slot[headerSize:], payload)
		input = append(input, slot[:]...)
	}
	direction := "scramble"
	if job.Descramble {
		direction = "descramble"
	}
	cmd := exec.Command(string(d), string(job.Interface), direction, fmt.Sprint(length.Seconds()))
	cmd.Stdin = bytes.NewReader(input)
	output, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("libdvbcsa's driver: %w", err)
	}
	return output, nil
}
