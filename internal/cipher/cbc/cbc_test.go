package cbc

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/keyladder/keyladder/internal/cipher/kernels"
	"github.com/keyladder/keyladder/internal/testkit/kerneltest"
	"github.com/keyladder/keyladder/internal/testkit/testenv"
	"github.com/keyladder/keyladder/ts"
)

// sample is a known answer.
type sample struct {
	key              *Key
	clear, scrambled []byte
}

func mustKey(t testing.TB, mode Mode, cw [KeySize]byte) *Key {
	t.Helper()
	key, err := NewKey(mode, cw)
	if err != nil {
		t.Fatal(err)
	}
	return key
}

// randomSamples gives each payload its own key, and takes the answers from the standard library's modes.
func randomSamples(t *testing.T, lengths []int, among ...Mode) (samples []sample) {
	t.Helper()
	random := rand.NewChaCha8([32]byte{byte(len(lengths))})
	for _, length := range lengths {
		var cw [KeySize]byte
		mode, data := among[rand.New(random).IntN(len(among))], make([]byte, length)
		_, _ = random.Read(cw[:])
		_, _ = random.Read(data)
		samples = append(samples, sample{mustKey(t, mode, cw), bytes.Clone(data), data})

		oracle, err := aes.NewCipher(cw[:])
		if err != nil {
			t.Fatal(err)
		}
		iv, whole := make([]byte, 16), length/16*16
		if mode == CISSA {
			iv = []byte("DVBTMCPTAESCISSA")
		}
		cipher.NewCBCEncrypter(oracle, iv).CryptBlocks(data[:whole], data[:whole])
		if whole > 0 {
			iv = data[whole-16 : whole]
		}
		if mode == IDSA {
			cipher.NewCTR(oracle, iv).XORKeyStream(data[whole:], data[whole:])
		}
	}
	return samples
}

func lengthsUpTo(longest int) (lengths []int) {
	for length := range longest + 1 {
		lengths = append(lengths, length)
	}
	return lengths
}

// checkBatch scrambles and descrambles the samples in the given buffers.
func checkBatch(t *testing.T, batch *Batch, samples []sample, buffers [][]byte) {
	t.Helper()
	for i, s := range samples {
		copy(buffers[i], s.clear)
		batch.Add(s.key, buffers[i])
	}
	batch.Scramble()
	for i, s := range samples {
		if !bytes.Equal(buffers[i], s.scrambled) {
			t.Fatalf("payload %d of %d scrambled to %x, want %x", i, len(samples), buffers[i], s.scrambled)
		}
		batch.Add(s.key, buffers[i])
	}
	batch.Descramble()
	for i, s := range samples {
		if !bytes.Equal(buffers[i], s.clear) {
			t.Fatalf("payload %d of %d descrambled to %x, want %x", i, len(samples), buffers[i], s.clear)
		}
	}
}

func checkFenced(t *testing.T, batch *Batch, samples []sample) {
	t.Helper()
	var lengths []int
	for _, s := range samples {
		lengths = append(lengths, len(s.clear))
	}
	checkBatch(t, batch, samples, kerneltest.Fenced(t, lengths))
}

func TestEveryLength(t *testing.T) {
	for mode := range modes {
		samples := randomSamples(t, append(lengthsUpTo(2*rowSize), 5000), mode)
		kerneltest.Each(t, &kernels.AES, func(t *testing.T) { checkFenced(t, new(Batch), samples) })
	}
}

func TestEveryCountOfFullPayloads(t *testing.T) {
	for mode := range modes {
		samples := randomSamples(t, slices.Repeat([]int{rowSize}, 2*lanesInCache+1), mode)
		kerneltest.Each(t, &kernels.AES, func(t *testing.T) {
			for count := range len(samples) + 1 {
				checkFenced(t, new(Batch), samples[:count])
			}
		})
	}
}

func TestMixedModesKeysAndLengths(t *testing.T) {
	samples := randomSamples(t, append(lengthsUpTo(200), slices.Repeat([]int{rowSize}, 400)...), CISSA, IDSA)
	kerneltest.Each(t, &kernels.AES, func(t *testing.T) {
		random := rand.New(rand.NewPCG(1, 2))
		var batch Batch // shared, so that what one run leaves behind meets the next
		for range 20 {
			random.Shuffle(len(samples), func(i, j int) { samples[i], samples[j] = samples[j], samples[i] })
			checkFenced(t, &batch, samples[:random.IntN(len(samples))])
		}
	})
}

// Lanes that share a key share the loads of it, and must notice one that does not.
func TestOneOtherKeyInAnyLane(t *testing.T) {
	samples := randomSamples(t, []int{rowSize, rowSize}, IDSA)
	kerneltest.Each(t, &kernels.AES, func(t *testing.T) {
		for other := range 40 {
			batch := slices.Repeat(samples[:1], 40)
			batch[other] = samples[1]
			checkFenced(t, new(Batch), batch)
		}
	})
}

func TestKernelsAgreeWithTSDuck(t *testing.T) {
	cw := [KeySize]byte{0x01, 0x23, 0x45, 0x67, 0x89, 0xab, 0xcd, 0xef, 0xfe, 0xdc, 0xba, 0x98, 0x76, 0x54, 0x32, 0x10}
	plain := testenv.Stream(t, "hd-service.ts")
	for mode, name := range map[Mode]string{CISSA: "hd-service.cissa.ts", IDSA: "hd-service.idsa.ts"} {
		key, theirs := mustKey(t, mode, cw), testenv.Stream(t, name)
		var samples []sample
		for at := 0; at < len(theirs); at += ts.PacketSize {
			if p := ts.Packet(theirs[at:][:ts.PacketSize]); p.Scrambling() != ts.Clear {
				samples = append(samples, sample{key, ts.Packet(plain[at:][:ts.PacketSize]).Payload(), p.Payload()})
			}
		}
		if len(samples) != 5259 {
			t.Fatalf("%s has %d scrambled packets", name, len(samples))
		}
		kerneltest.Each(t, &kernels.AES, func(t *testing.T) { checkFenced(t, new(Batch), samples) })
	}
}

func TestNoAllocations(t *testing.T) {
	samples := randomSamples(t, slices.Repeat([]int{rowSize, rowSize, 176, 3, 200}, 100), CISSA, IDSA)
	kerneltest.Each(t, &kernels.AES, func(t *testing.T) {
		var batch Batch
		allocations := testing.AllocsPerRun(3, func() {
			for _, run := range []func(){batch.Scramble, batch.Descramble} {
				for _, s := range samples {
					batch.Add(s.key, s.clear)
				}
				run()
			}
		})
		if allocations != 0 {
			t.Errorf("a warm batch allocates %v times", allocations)
		}
	})
}
