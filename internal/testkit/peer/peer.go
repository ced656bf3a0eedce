// Package peer runs other people's ciphers, each in a process of its own, as
// judges in tests and yardsticks in benchmarks. The product never uses them.
package peer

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

var (
	//go:embed c/driver.c
	driverSource string
	//go:embed c/libdvbcsa.c
	libdvbcsaSource string
	//go:embed c/openssl.c
	opensslSource string
	//go:embed c/ipsecmb.c
	ipsecMBSource string
)

// Library is a peer.
type Library struct {
	Name string
	// Path is that of a .so or .a file to use in place of the system's.
	Path string

	source, link, debian string
}

// The peers. The first does CSA, and the others CISSA.
var (
	Libdvbcsa = Library{Name: "libdvbcsa", source: libdvbcsaSource, link: "-ldvbcsa", debian: "libdvbcsa-dev"}
	OpenSSL   = Library{Name: "OpenSSL", source: opensslSource, link: "-lcrypto", debian: "libssl-dev"}
	IPsecMB   = Library{Name: "intel-ipsec-mb", source: ipsecMBSource, link: "-lIPSec_MB", debian: "libipsec-mb-dev"}
)

// Interface is one of libdvbcsa's two ways in. The other peers have one way each.
type Interface string

// The interfaces. Batch is only for payloads of 8 bytes or more.
const (
	Batch  Interface = "batch"
	Single Interface = "single"
)

const cwSize, slotSize, headerSize = 16, 188, 4

// Driver is the path of a program linked with a library.
type Driver string

// Build compiles the library's driver into a folder.
func (l Library) Build(dir string) (Driver, error) {
	program := filepath.Join(dir, l.Name+"-driver")
	link := []string{l.link}
	if l.Path != "" {
		path, err := filepath.Abs(l.Path)
		if err != nil {
			return "", err
		}
		link = []string{path, "-Wl,-rpath," + filepath.Dir(path)}
	}
	cc := exec.Command("cc", append([]string{"-O2", "-o", program, "-x", "c", "-", "-x", "none"}, link...)...)
	cc.Stdin = strings.NewReader(driverSource + l.source)
	if output, err := cc.CombinedOutput(); err != nil {
		firstLine, _, _ := strings.Cut(string(output), "\n")
		return "", fmt.Errorf("cannot build against %s (on Debian, install gcc and %s): %w: %s", l.Name, l.debian, err, firstLine)
	}
	return Driver(program), nil
}

// Job is up to 4096 payloads under one control word.
type Job struct {
	Interface  Interface
	Descramble bool
	CW         []byte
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
	input := make([]byte, cwSize)
	copy(input, job.CW)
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
		return nil, fmt.Errorf("%s: %w", filepath.Base(string(d)), err)
	}
	return output, nil
}
