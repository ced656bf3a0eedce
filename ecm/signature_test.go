package ecm_test

import (
	"bytes"
	"errors"
	"slices"
	"testing"

	"github.com/keyladder/keyladder/ecm"
	"github.com/keyladder/keyladder/klad"
	"github.com/keyladder/keyladder/ts"
)

var senders = []*klad.Sender{klad.NewSender(klad.Secret{1}), klad.NewSender(klad.Secret{2}), klad.NewSender(klad.Secret{3})}

// soldKeys leaves out package 0, which no head-end sells.
func soldKeys(n int) []ecm.PackageKey { return packageKeys(n + 1)[1:] }

func TestSignedECMOpensAndVerifies(t *testing.T) {
	for _, c := range []struct{ keys, signers, packets int }{{0, 1, 1}, {1, 1, 1}, {2, 1, 2}, {1, 2, 2}, {177, 1, 22}, {174, 2, 22}} {
		keys := soldKeys(c.keys)
		section := must(ecm.SealSigned(header, seeds, keys, senders[:c.signers]...))
		if got := len(ts.AppendSections(nil, 100, section)) / ts.PacketSize; got != c.packets {
			t.Errorf("%+v: %d packets", c, got)
		}
		e := must(ecm.Parse(section))
		if e.Header != header || len(e.Keys) != c.keys || e.Signatures() != c.signers {
			t.Errorf("%+v: parsed %+v", c, e)
		}
		for _, key := range keys {
			if must(e.Open(key)) != seeds {
				t.Errorf("%v gave other seeds", key.ID)
			}
		}
		for i, sender := range senders {
			if err := e.Verify(sender.Key()); (err == nil) != (i < c.signers) || errors.Is(err, ecm.ErrUnsigned) {
				t.Errorf("%+v: sender %d: %v", c, i, err)
			}
		}
	}
}

func TestUnsignedECMDoesNotVerify(t *testing.T) {
	err := must(ecm.Parse(must(ecm.Seal(header, seeds, packageKeys(4))))).Verify(senders[0].Key())
	if !errors.Is(err, ecm.ErrUnsigned) || !errors.Is(err, klad.ErrSignature) {
		t.Errorf("got %v", err)
	}
}

func TestSealSignedRefuses(t *testing.T) {
	for name, c := range map[string]struct {
		keys    []ecm.PackageKey
		signers []*klad.Sender
	}{
		"no signer":        {soldKeys(1), nil},
		"too many signers": {nil, slices.Repeat(senders[:1], klad.MaxSenders+1)},
		"package 0":        {packageKeys(1), senders},
		"no room":          {soldKeys(178), senders[:1]},
	} {
		if _, err := ecm.SealSigned(header, seeds, c.keys, c.signers...); err == nil {
			t.Errorf("sealed with %s", name)
		}
	}
}

// Whoever knows a package key can mend the tag, so the signature alone must notice.
func TestSignatureCoversAllButTheTag(t *testing.T) {
	const tagSize = 16
	section := must(ecm.SealSigned(header, seeds, soldKeys(2), senders[0]))
	for bit := range 8 * (len(section) - tagSize) {
		changed := bytes.Clone(section)
		changed[bit/8] ^= 1 << (bit % 8)
		if e, err := ecm.Parse(changed); err == nil && e.Verify(senders[0].Key()) == nil {
			t.Fatalf("a change to bit %d went unseen", bit)
		}
	}
}

func FuzzVerify(f *testing.F) {
	keys := soldKeys(2)
	f.Add(must(ecm.SealSigned(header, seeds, keys, senders[0])))
	f.Add(must(ecm.SealSigned(header, seeds, keys[:1], senders...)))
	f.Fuzz(func(t *testing.T, section []byte) {
		e, err := ecm.Parse(section)
		if err != nil || e.Verify(senders[0].Key()) != nil {
			return
		}
		if got, err := e.Open(keys[0]); e.Header != header || err == nil && got != seeds {
			t.Error("verified an ECM that was never signed")
		}
	})
}
