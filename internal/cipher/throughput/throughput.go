// Package throughput times the ciphers on packets in memory, on one core.
package throughput

import (
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/keyladder/keyladder/csa"
	"github.com/keyladder/keyladder/internal/cipher/kernels"
	"github.com/keyladder/keyladder/internal/cipher/payload"
	"github.com/keyladder/keyladder/klad"
)

const packetSize = 188

// FullPayloads returns the lengths of so many payloads that fill their packets.
func FullPayloads(count int) []int { return slices.Repeat([]int{184}, count) }

// Load is a run of packets with random payloads, which take its keys in turn.
type Load struct {
	CWs      [][]byte
	Payloads [][]byte

	keys  []*payload.Key // of each payload
	batch payload.Batch
}

// NewLoad makes a packet for each of the lengths. The same arguments give the same load.
func NewLoad(alg klad.Algorithm, keyCount int, lengths []int) (*Load, error) {
	random := rand.NewChaCha8([32]byte{})
	randomBytes := func(n int) []byte {
		data := make([]byte, n)
		_, _ = random.Read(data) // it never fails
		return data
	}
	cwSize := csa.KeySize
	if alg == klad.CISSA || alg == klad.IDSA {
		cwSize = 16
	}
	l, keys := &Load{}, make([]*payload.Key, keyCount)
	for i := range keys {
		l.CWs = append(l.CWs, randomBytes(cwSize))
		var err error
		if keys[i], err = payload.NewKey(alg, l.CWs[i]); err != nil {
			return nil, err
		}
	}
	packets := randomBytes(len(lengths) * packetSize)
	for i, length := range lengths {
		end := (i + 1) * packetSize
		l.Payloads = append(l.Payloads, packets[end-length:end])
		l.keys = append(l.keys, keys[i%keyCount])
	}
	return l, nil
}

// Scramble puts every payload in a batch and scrambles it.
func (l *Load) Scramble() {
	l.fill()
	l.batch.Scramble()
}

// Descramble puts every payload in a batch and descrambles it.
func (l *Load) Descramble() {
	l.fill()
	l.batch.Descramble()
}

func (l *Load) fill() {
	for i, p := range l.Payloads {
		l.batch.Add(l.keys[i], p)
	}
}

// Bytes returns a copy of all the payloads, end to end.
func (l *Load) Bytes() []byte { return bytes.Join(l.Payloads, nil) }

// Time repeats a pass for a while, and returns the seconds that one took.
func Time(pass func(), length time.Duration) float64 {
	pass()
	start := time.Now()
	for passes := 1.0; ; passes++ {
		pass()
		if elapsed := time.Since(start); elapsed >= length {
			return elapsed.Seconds() / passes
		}
	}
}

// Gbits returns the speed, in Gbit/s, of doing so many bytes in so many seconds.
func Gbits(size int64, seconds float64) float64 { return float64(size) * 8 / seconds / 1e9 }

// Report checks and times every algorithm in both directions, and writes a
// small table. It takes six times the length.
func Report(w io.Writer, length time.Duration) error {
	text := fmt.Sprintf("Gbit/s of payload on one core, with the %s kernel for CSA and the %s kernel for AES\n%-10s%10s%12s\n",
		csa.Kernel(), kernels.AES.Active, "algorithm", "scramble", "descramble")
	for _, alg := range []klad.Algorithm{klad.CSA, klad.CISSA, klad.IDSA} {
		load, err := NewLoad(alg, 1, FullPayloads(1024))
		if err != nil {
			return err
		}
		before := load.Bytes()
		load.Scramble()
		changed := !bytes.Equal(load.Bytes(), before)
		if load.Descramble(); !changed || !bytes.Equal(load.Bytes(), before) {
			return fmt.Errorf("%s gives wrong results on this machine", alg)
		}
		speed := func(pass func()) float64 { return Gbits(int64(len(before)), Time(pass, length)) }
		text += fmt.Sprintf("%-10s%10.2f%12.2f\n", alg, speed(load.Scramble), speed(load.Descramble))
	}
	_, err := io.WriteString(w, text)
	return err
}
