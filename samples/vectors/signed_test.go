package vectors

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"testing"

	"github.com/keyladder/keyladder/ecm"
	"github.com/keyladder/keyladder/klad"
)

func signedFields() fields { return parseFields(readText("x25519.txt") + readText("signed.txt")) }

func TestStrictReceiver(t *testing.T) {
	f := signedFields()
	for _, name := range []string{"ecm", "ecm.twice_signed"} {
		grants := must(f.card().Open(must(ecm.Parse(f.bytes(name)))))
		for i, period := range []string{"current", "next"} {
			if f.want(t, period+".wrapped_seed", grants[i].Message.Seed[:]); !grants[i].Verified {
				t.Errorf("%s: the %s period was not verified", name, period)
			}
		}
	}
	refusesAll(t, f, "signed_bad.txt")
}

// openAsBeforeSignatures reads an ECM as a receiver does that knows of none.
func openAsBeforeSignatures(section, keyID, key []byte) (seeds []byte) {
	n := int(section[33])
	if section[1]&0x80 != 0 || section[3] != 1 || n > 180 || len(section) != 82+22*n {
		return nil
	}
	for i := range n {
		if entry := section[34+22*i:][:22]; bytes.HasPrefix(entry, keyID) {
			sectionKey := make([]byte, 16)
			must(aes.NewCipher(key)).Decrypt(sectionKey, entry[6:])
			return must(must(cipher.NewGCM(must(aes.NewCipher(sectionKey)))).Open(nil, make([]byte, 12), section[34+22*n:], section[:34+22*n]))
		}
	}
	return nil
}

func TestReceiverThatKnowsNoSignaturesOpensOurs(t *testing.T) {
	f := signedFields()
	key := ecm.PackageKey{ID: ecm.KeyID{Package: f.uint16("package.number"), Epoch: f.uint32("package.epoch")}, Secret: ecm.PackageSecret(f.bytes("package.key"))}
	seeds := ecm.Seeds{klad.Seed(f.bytes("current.seed")), klad.Seed(f.bytes("next.seed"))}
	section := must(ecm.SealSigned(must(ecm.Parse(f.bytes("ecm"))).Header, seeds, []ecm.PackageKey{key}, klad.NewSender(f.secret("sender"))))
	got := openAsBeforeSignatures(section, cat(f.bytes("package.number"), f.bytes("package.epoch")), key.Secret[:])
	if !bytes.Equal(got, cat(seeds[0][:], seeds[1][:])) || !bytes.Equal(section[:40], f.bytes("ecm")[:40]) {
		t.Errorf("%x gave %x", section, got)
	}
}
