package payload_test

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"encoding/hex"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/keyladder/keyladder/csa"
	"github.com/keyladder/keyladder/internal/cipher/payload"
	"github.com/keyladder/keyladder/klad"
)

func fromHex(t *testing.T, text string) []byte {
	t.Helper()
	data, err := hex.DecodeString(text)
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func mustKey(t testing.TB, alg klad.Algorithm, cw []byte) *payload.Key {
	t.Helper()
	key, err := payload.NewKey(alg, cw)
	if err != nil {
		t.Fatal(err)
	}
	return key
}

// The answers are packets that TSDuck scrambled.
func TestKnownAnswers(t *testing.T) {
	const aesCW = "0123456789ABCDEFFEDCBA9876543210"
	plain := []string{"C32981C6F4EC4EE8495EC30F144B1DAAF6D3BB94A15C3CD72E0000000000", "FFFFFFFFFFFFFFFFFFFFFFFFFF80", "000000"}
	byCSA := []string{"B12D9B0467E4122837E1AE08CFE771A827464F72256DA0970BF4263B5AE5", "3E00F070685EFADA1783A25E23C1", "000000"}
	for _, c := range []struct {
		alg       klad.Algorithm
		cw        string
		scrambled []string
	}{
		{klad.CSA, "0123456989ABCD01", byCSA},
		{klad.CSA48, "0123456789ABCDEF", byCSA},
		{klad.CISSA, aesCW, []string{"6FFC4B1D9FDBF0B3657797FD9D037936F6D3BB94A15C3CD72E0000000000", plain[1], plain[2]}},
		{klad.IDSA, aesCW, []string{"360FEE266DA74EA7E4C8D38853D9DD2AF59463D6BB298705CD70AB937947", "2A37DA5DE0FB9BC4BC1D20CD8727", "D5C825"}},
	} {
		key := mustKey(t, c.alg, fromHex(t, c.cw))
		var batch payload.Batch
		for i := range plain {
			data := fromHex(t, plain[i])
			batch.Add(key, data)
			batch.Scramble()
			if got := fmt.Sprintf("%X", data); got != c.scrambled[i] {
				t.Errorf("algorithm %d scrambled to %s, want %s", c.alg, got, c.scrambled[i])
			}
			batch.Add(key, data)
			batch.Descramble()
			if got := fmt.Sprintf("%X", data); got != plain[i] {
				t.Errorf("algorithm %d descrambled to %s, want %s", c.alg, got, plain[i])
			}
		}
	}
}

// scrambleAlone does one payload with the standard library's modes or the plain CSA.
func scrambleAlone(t *testing.T, alg klad.Algorithm, cw, data []byte) {
	if alg == klad.CSA {
		csa.NewKey([csa.KeySize]byte(cw)).Scramble(data)
		return
	}
	block, err := aes.NewCipher(cw)
	if err != nil {
		t.Fatal(err)
	}
	iv, whole := make([]byte, 16), len(data)/16*16
	if alg == klad.CISSA {
		iv = fromHex(t, "445642544D4350544145534349535341")
	}
	cipher.NewCBCEncrypter(block, iv).CryptBlocks(data[:whole], data[:whole])
	if alg == klad.IDSA {
		if whole > 0 {
			iv = data[whole-16 : whole]
		}
		cipher.NewCTR(block, iv).XORKeyStream(data[whole:], data[whole:])
	}
}

func TestMixedBatch(t *testing.T) {
	random := rand.NewChaCha8([32]byte{1})
	var keys []*payload.Key
	var plain, want, got [][]byte
	for length := range 185 {
		for _, alg := range []klad.Algorithm{klad.CSA, klad.CISSA, klad.IDSA} {
			cw, data := make([]byte, 16), make([]byte, length)
			_, _ = random.Read(cw)
			_, _ = random.Read(data)
			if alg == klad.CSA {
				cw = cw[:csa.KeySize]
			}
			keys = append(keys, mustKey(t, alg, cw))
			plain, got = append(plain, bytes.Clone(data)), append(got, bytes.Clone(data))
			scrambleAlone(t, alg, cw, data)
			want = append(want, data)
		}
	}
	var batch payload.Batch
	order := rand.New(random).Perm(len(keys))
	pass := func(run func(), want [][]byte) {
		for _, i := range order {
			batch.Add(keys[i], got[i])
		}
		run()
		for i := range want {
			if !bytes.Equal(got[i], want[i]) {
				t.Fatalf("payload %d: got %x, want %x", i, got[i], want[i])
			}
		}
	}
	roundTrip := func() {
		pass(batch.Scramble, want)
		pass(batch.Descramble, plain)
	}
	if n := testing.AllocsPerRun(3, roundTrip); n != 0 {
		t.Errorf("a warm batch allocates %v times", n)
	}
}

func TestBadKeys(t *testing.T) {
	for alg, length := range map[klad.Algorithm]int{0: 8, klad.CSA: 16, klad.CSA48: 6, klad.CISSA: 8, klad.IDSA: 32, 5: 16} {
		if _, err := payload.NewKey(alg, make([]byte, length)); err == nil {
			t.Errorf("algorithm %d took a control word of %d bytes", alg, length)
		}
	}
}

func TestKeysAreNeverPrinted(t *testing.T) {
	for alg, length := range map[klad.Algorithm]int{klad.CSA: 8, klad.CISSA: 16} {
		key := mustKey(t, alg, bytes.Repeat([]byte{'Z'}, length))
		holder := struct {
			key   *payload.Key
			batch payload.Batch
		}{key: key}
		holder.batch.Add(key, make([]byte, 184))
		holder.batch.Scramble()
		holder.batch.Add(key, make([]byte, 184))
		for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%q", "%x", "%d"} {
			text := fmt.Sprintf(strings.Repeat(verb, 3), key, *key, holder)
			for _, secret := range []string{"ZZZZ", "5a5a5a5a", "90 90 90", "0x5a, 0x5a", "1515870810"} {
				if strings.Contains(text, secret) {
					t.Errorf("%s prints a key of algorithm %d", verb, alg)
				}
			}
		}
	}
}
