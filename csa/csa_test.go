package csa

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"testing"

	"github.com/keyladder/keyladder/internal/cipher/kernels"
	"github.com/keyladder/keyladder/internal/testkit/kerneltest"
)

func eachKernel(t *testing.T, test func(*testing.T)) {
	t.Helper()
	kerneltest.Each(t, &kernels.CSA, test)
}

type hexBytes []byte

func (h *hexBytes) UnmarshalText(text []byte) (err error) {
	*h, err = hex.AppendDecode(nil, text)
	return err
}

// sample is a known answer.
type sample struct{ CW, Clear, Scrambled hexBytes }

func (s sample) key() *Key { return NewKey([KeySize]byte(s.CW)) }

// libdvbcsa computed these.
func readVectors(t *testing.T) (samples []sample) {
	t.Helper()
	text, err := os.ReadFile("testdata/csa.json")
	if err != nil {
		t.Fatal(err)
	}
	if err := json.Unmarshal(text, &samples); err != nil || len(samples) != 40 {
		t.Fatalf("read %d vectors: %v", len(samples), err)
	}
	return samples
}

// randomSamples gives each payload its own key, and takes the answers from the plain code.
func randomSamples(count int, length func(i int) int) []sample {
	random := rand.NewChaCha8([32]byte{byte(count)})
	samples := make([]sample, count)
	for i := range samples {
		s := sample{CW: make([]byte, KeySize), Clear: make([]byte, length(i))}
		_, _ = random.Read(s.CW)
		_, _ = random.Read(s.Clear)
		s.Scrambled = bytes.Clone(s.Clear)
		s.key().Scramble(s.Scrambled)
		samples[i] = s
	}
	return samples
}

func everyLength(i int) int { return i % (maxPayload + 1) }

// checkBatch scrambles and descrambles the samples in the given buffers.
func checkBatch(t *testing.T, batch *Batch, samples []sample, buffers [][]byte) {
	t.Helper()
	for i, s := range samples {
		copy(buffers[i], s.Clear)
		batch.Add(s.key(), buffers[i])
	}
	batch.Scramble()
	for i, s := range samples {
		if !bytes.Equal(buffers[i], s.Scrambled) {
			t.Fatalf("payload %d of %d scrambled to %x, want %x", i, len(samples), buffers[i], s.Scrambled)
		}
		batch.Add(s.key(), buffers[i])
	}
	batch.Descramble()
	for i, s := range samples {
		if !bytes.Equal(buffers[i], s.Clear) {
			t.Fatalf("payload %d of %d descrambled to %x, want %x", i, len(samples), buffers[i], s.Clear)
		}
	}
}

// checkPacked lays the payloads one byte apart, and checks that those bytes are spared.
func checkPacked(t *testing.T, batch *Batch, samples []sample) {
	t.Helper()
	var lengths []int
	for _, s := range samples {
		lengths = append(lengths, len(s.Clear))
	}
	checkBatch(t, batch, samples, kerneltest.Fenced(t, lengths))
}

func TestPlainCodeOnVectors(t *testing.T) {
	for _, s := range readVectors(t) {
		data := bytes.Clone(s.Clear)
		if s.key().Scramble(data); !bytes.Equal(data, s.Scrambled) {
			t.Errorf("scrambled %x to %x, want %x", s.Clear, data, s.Scrambled)
		}
		if s.key().Descramble(data); !bytes.Equal(data, s.Clear) {
			t.Errorf("descrambled %x to %x, want %x", s.Scrambled, data, s.Clear)
		}
	}
}

func TestKernelsOnVectors(t *testing.T) {
	samples := readVectors(t)
	eachKernel(t, func(t *testing.T) { checkPacked(t, new(Batch), samples) })
}

func TestKernelsAgreeWithPlainCode(t *testing.T) {
	samples := randomSamples(1300, everyLength)
	eachKernel(t, func(t *testing.T) {
		random := rand.New(rand.NewPCG(1, 2))
		sizes := []int{0, 1, 7, len(samples)}
		for edge := 8; edge <= 1024; edge *= 2 {
			sizes = append(sizes, edge-1, edge, edge+1, random.IntN(edge))
		}
		var batch Batch // shared, so that what one run leaves behind meets the next
		for _, size := range sizes {
			random.Shuffle(len(samples), func(i, j int) { samples[i], samples[j] = samples[j], samples[i] })
			checkPacked(t, &batch, samples[:size])
		}
	})
}

// A group whose lanes share a key keeps it for the next run, and must notice any change.
func TestKeysThatStayAndChange(t *testing.T) {
	keys := []*Key{NewKey([KeySize]byte{1}), NewKey([KeySize]byte{2})}
	plain := bytes.Repeat([]byte("payload"), 3)
	want := [][]byte{bytes.Clone(plain), bytes.Clone(plain)}
	keys[0].Scramble(want[0])
	keys[1].Scramble(want[1])
	eachKernel(t, func(t *testing.T) {
		var batch Batch
		run := func(usual, oddLane int) {
			payloads, keyOf := make([][]byte, 128), slices.Repeat([]int{usual}, 128)
			if oddLane >= 0 {
				keyOf[oddLane] = 1 - usual
			}
			for i := range payloads {
				payloads[i] = bytes.Clone(plain)
				batch.Add(keys[keyOf[i]], payloads[i])
			}
			batch.Scramble()
			for i, got := range payloads {
				if !bytes.Equal(got, want[keyOf[i]]) {
					t.Fatalf("lane %d got the wrong key, with key %d in all lanes but %d", i, usual, oddLane)
				}
			}
		}
		for lane := range 70 {
			run(lane%2, -1)
			run(lane%2, -1)
			run(lane%2, lane)
			run(lane%2, -1)
		}
	})
}

func TestPayloadsLongerThanAPacket(t *testing.T) {
	samples := randomSamples(100, func(i int) int { return 170 + i*i/8 })
	eachKernel(t, func(t *testing.T) { checkPacked(t, new(Batch), samples) })
}

func TestNoAllocations(t *testing.T) {
	key, data := NewKey([KeySize]byte{1}), make([]byte, 600*maxPayload)
	eachKernel(t, func(t *testing.T) {
		var batch Batch
		allocations := testing.AllocsPerRun(3, func() {
			for _, run := range []func(){batch.Scramble, batch.Descramble} {
				for i := 0; i < len(data); i += maxPayload {
					batch.Add(key, data[i:i+maxPayload])
				}
				run()
			}
		})
		if allocations != 0 {
			t.Errorf("a warm batch allocates %v times", allocations)
		}
	})
}

func BenchmarkBatch(b *testing.B) {
	defer func(was kernels.Name) { kernels.CSA.Active = was }(kernels.CSA.Active)
	key, packets := NewKey([KeySize]byte{1}), make([]byte, 1024*188)
	for _, kernels.CSA.Active = range kernels.CSA.Supported {
		var batch Batch
		for i, run := range []func(){batch.Scramble, batch.Descramble} {
			b.Run(fmt.Sprint(string(kernels.CSA.Active), []string{"/scramble", "/descramble"}[i]), func(b *testing.B) {
				b.SetBytes(1024 * maxPayload)
				for b.Loop() {
					for i := 0; i < len(packets); i += 188 {
						batch.Add(key, packets[i+4:i+188])
					}
					run()
				}
			})
		}
	}
}
