package ecm_test

import (
	"bytes"
	"errors"
	"testing"

	"github.com/keyladder/keyladder/ecm"
	"github.com/keyladder/keyladder/internal/testkit/leaktest"
	"github.com/keyladder/keyladder/klad"
	"github.com/keyladder/keyladder/ts"
)

var (
	header = ecm.Header{Toggle: true, Headend: ecm.HeadendID{1}, Period: 1<<32 - 1, Algorithm: klad.IDSA, SenderSets: [2]ecm.SenderSetID{{2}, {3}}}
	seeds  = ecm.Seeds{{4}, {5}}
)

func packageKeys(n int) []ecm.PackageKey {
	keys := make([]ecm.PackageKey, n)
	for i := range keys {
		keys[i] = ecm.PackageKey{ID: ecm.KeyID{Package: uint16(300 * i), Epoch: uint32(70000 + i)}, Secret: ecm.PackageSecret{byte(i), 1}}
	}
	return keys
}

func TestEachPackageOpens(t *testing.T) {
	for count, packets := range map[int]int{0: 1, 1: 1, 4: 1, 5: 2, ecm.MaxPackages: 22} {
		keys := packageKeys(count)
		section := must(ecm.Seal(header, seeds, keys))
		if got := len(ts.AppendSections(nil, 100, section)) / ts.PacketSize; got != packets {
			t.Errorf("%d packages take %d packets, want %d", count, got, packets)
		}
		e := must(ecm.Parse(section))
		if e.Header != header || len(e.Keys) != count {
			t.Errorf("parsed %+v", e)
		}
		for _, key := range keys {
			if must(e.Open(key)) != seeds {
				t.Errorf("%v gave other seeds", key.ID)
			}
			if _, err := e.Open(ecm.NewPackageKey(key.ID)); !errors.Is(err, ecm.ErrAuthentication) {
				t.Errorf("with a wrong secret: %v", err)
			}
		}
		if _, err := e.Open(ecm.NewPackageKey(ecm.KeyID{Epoch: 1})); !errors.Is(err, ecm.ErrNoKey) {
			t.Errorf("with another epoch: %v", err)
		}
	}
}

func TestSealRefuses(t *testing.T) {
	if _, err := ecm.Seal(header, seeds, packageKeys(ecm.MaxPackages+1)); err == nil {
		t.Error("sealed for too many packages")
	}
	if _, err := ecm.Seal(ecm.Header{}, seeds, nil); err == nil {
		t.Error("sealed with no algorithm")
	}
}

func TestEveryBitIsCovered(t *testing.T) {
	keys := packageKeys(2)
	section := must(ecm.Seal(header, seeds, keys))
	for bit := range 8 * len(section) {
		changed := bytes.Clone(section)
		changed[bit/8] ^= 1 << (bit % 8)
		if e, err := ecm.Parse(changed); err == nil {
			if _, err := e.Open(keys[0]); err == nil {
				t.Fatalf("a change to bit %d went unseen", bit)
			}
		}
	}
}

// Two scramblers, or one that restarts, seal the same period under the same package key.
func TestNoKeyStreamRepeats(t *testing.T) {
	seen := map[string]bool{}
	for range 1000 {
		section := must(ecm.Seal(header, seeds, packageKeys(1)))
		seen[string(section[len(section)-48:][:16])] = true
	}
	if len(seen) != 1000 {
		t.Errorf("only %d different ciphertexts", len(seen))
	}
}

func TestNothingPrintsASecret(t *testing.T) {
	key, seeds := ecm.NewPackageKey(ecm.KeyID{}), ecm.Seeds{klad.NewSeed(), klad.NewSeed()}
	leaktest.Check(t, &key, key.Secret[:])
	leaktest.Check(t, seeds, seeds[0][:])
	leaktest.Check(t, must(ecm.Parse(must(ecm.Seal(header, seeds, []ecm.PackageKey{key})))), key.Secret[:], seeds[0][:], seeds[1][:])
}

func FuzzParse(f *testing.F) {
	keys := packageKeys(3)
	for count := range len(keys) {
		f.Add(must(ecm.Seal(header, seeds, keys[:count])))
	}
	f.Fuzz(func(t *testing.T, section []byte) {
		e, err := ecm.Parse(section)
		if err != nil {
			return
		}
		if got, err := e.Open(keys[0]); err == nil && (got != seeds || e.Header != header) {
			t.Error("opened an ECM that was never sealed")
		}
		again := must(ecm.Seal(e.Header, seeds, packageKeys(len(e.Keys)+e.Signatures()*ecm.SignatureEntries)))
		if len(again) != len(section) || !bytes.Equal(again[2:34], section[2:34]) {
			t.Error("the header is written otherwise than it was read")
		}
	})
}
