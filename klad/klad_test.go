package klad_test

import (
	"bytes"
	"crypto/ecdh"
	"encoding/hex"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/keyladder/keyladder/klad"
)

// The digests are from Python's hashlib.
func TestControlWord(t *testing.T) {
	r := klad.Seed(must(hex.DecodeString("000102030405060708090a0b0c0d0e0f")))
	high, low := klad.SenderKey(bytes.Repeat([]byte{0xaa}, 32)), klad.SenderKey(bytes.Repeat([]byte{0x0b}, 32))
	for digest, senders := range map[string][]klad.SenderKey{
		"2343648e97552eaad5c230ef0ed587aa4a16c38b68daccd4865d8d30a6f323434811bebdd998f1f16b5c9921d367165e": {high},
		"f63d659eec632272f574888efd4d5bc14ada2d42e103ff40fdf4dad74f5ed48e53d43999013dcaab9d71163fcc1f5462": {high, low, high},
	} {
		d := must(hex.DecodeString(digest))
		for alg, want := range map[klad.Algorithm][]byte{
			klad.CSA:   d[:8],
			klad.CSA48: {d[8], d[9], d[10], d[8] + d[9] + d[10], d[12], d[13], d[14], d[12] + d[13] + d[14]},
			klad.CISSA: d[16:32],
			klad.IDSA:  d[32:48],
		} {
			if got := klad.ControlWord(alg, r, senders); !bytes.Equal(got, want) {
				t.Errorf("%v with %d keys: got %x, want %x", alg, len(senders), got, want)
			}
		}
	}
}

func TestNames(t *testing.T) {
	id := klad.ChipID{0xab, 1, 2, 3, 4, 5, 6, 7}
	if must(klad.ParseAlgorithm(" CSA48")) != klad.CSA48 || must(klad.ParseChipKind("Hybrid")) != klad.Hybrid ||
		must(klad.ParseChipID(strings.ToUpper(id.String())+"\r\n")) != id {
		t.Error("a name was misread")
	}
	for _, bad := range []string{"", "aes", "ab010203040506", "ab0102030405060708", "1.23457E+15"} {
		_, noAlgorithm := klad.ParseAlgorithm(bad)
		_, noKind := klad.ParseChipKind(bad)
		_, noID := klad.ParseChipID(bad)
		if noAlgorithm == nil || noKind == nil || noID == nil {
			t.Errorf("%q was taken for a name", bad)
		}
	}
}

func TestCertificate(t *testing.T) {
	eachKind(t, func(t *testing.T, s scene) {
		authority, other := klad.NewAuthority(klad.NewSecret()), klad.NewAuthority(klad.NewSecret())
		certificate := authority.Certify(s.viewer.Key())
		if must(authority.Key().VerifyCertificate(certificate)) != s.viewer.Key() {
			t.Error("the certificate gave another key")
		}
		_, err := other.Key().VerifyCertificate(certificate)
		wantError(t, err, klad.ErrSignature)
		_, err = authority.Key().VerifyRevocations(certificate)
		wantError(t, err, klad.ErrSignature)
		for i := 0; i < len(certificate); i += 7 {
			changed := bytes.Clone(certificate)
			changed[i] ^= 2
			if _, err := authority.Key().VerifyCertificate(changed); err == nil {
				t.Fatalf("a change to byte %d went unseen", i)
			}
		}
	})
}

func TestRevocationList(t *testing.T) {
	authority := klad.NewAuthority(klad.NewSecret())
	for _, c := range []struct{ in, want []klad.ChipID }{{}, {[]klad.ChipID{{9}, {1}, {9}}, []klad.ChipID{{1}, {9}}}} {
		signed := authority.SignRevocations(klad.RevocationList{Serial: 5, Chips: c.in})
		if got := must(authority.Key().VerifyRevocations(signed)); !reflect.DeepEqual(got, klad.RevocationList{Serial: 5, Chips: c.want}) {
			t.Errorf("got %v", got)
		}
		signed[8]++
		_, err := authority.Key().VerifyRevocations(signed)
		wantError(t, err, klad.ErrSignature)
	}
}

// One such key among a million would stop an import when its turn came to be paired.
func TestLowOrderKeysAreRefused(t *testing.T) {
	private := must(ecdh.X25519().GenerateKey(nil))
	ones := strings.Repeat("ff", 30)
	for _, text := range []string{
		strings.Repeat("00", 32), "01" + strings.Repeat("00", 31), "ec" + ones + "7f", "ed" + ones + "ff", "ee" + ones + "7f",
		"e0eb7a7c3b41b8ae1656e3faf19fc46ada098deb9c32b1fd866205165f49b800",
		"5f9c95bca3508c24b1d0b1559c83ef5b04445cc4581c8e86d8224eddd09f11d7",
	} {
		point := must(hex.DecodeString(text))
		if _, err := private.ECDH(must(ecdh.X25519().NewPublicKey(point))); err == nil {
			t.Errorf("%s does not have low order", text)
		}
		_, err := klad.ParseChipKey(append([]byte{1, byte(klad.X25519)}, point...))
		wantError(t, err, klad.ErrMalformed)
	}
}

func TestChipLimits(t *testing.T) {
	s := newScene(klad.X25519)
	m := message(s.toViewer, s.r, s.senders...)
	// A sender that pairs again before each use outlasts any number of others.
	var first klad.Pairing
	for i := range 70 {
		p := must(klad.NewSender(klad.NewSecret()).Pair(s.viewer.Key()))
		if i == 0 {
			first = p
		}
		wantError(t, s.viewer.Pair(s.sender.Key(), s.toViewer.Blob), nil)
		wantError(t, s.viewer.Pair(p.Sender, p.Blob), nil)
	}
	wantError(t, s.viewer.Load(0, message(first, s.r, first.Sender)), klad.ErrNotPaired)
	wantError(t, s.viewer.Load(klad.SlotCount-1, m), nil)
	wantError(t, s.viewer.Load(klad.SlotCount, m), klad.ErrMalformed)
	wantError(t, s.viewer.Fresh().Load(0, m), klad.ErrNotPaired)
	wantError(t, s.viewer.Load(0, klad.KeyMessage{Senders: s.senders, Signer: m.Signer}), klad.ErrMalformed)
	m.Senders = slices.Repeat(m.Senders, klad.MaxSenders+1)
	wantError(t, s.viewer.Load(0, m), klad.ErrMalformed)
}

func TestBatch(t *testing.T) {
	s := newScene(klad.X25519)
	wantError(t, s.viewer.Pair(s.sender.Key(), s.toViewer.Blob), nil)
	wantError(t, s.viewer.Load(1, message(s.toViewer, s.r, s.senders...)), nil)

	early, keyless, batch := scrambled(klad.CSA, s.k), bytes.Clone(clearPayload), s.viewer.NewBatch()
	batch.Add(1, early)
	batch.Add(2, keyless)
	batch.Add(klad.SlotCount, keyless)
	wantError(t, s.viewer.Load(1, message(s.toViewer, klad.NewSeed(), s.senders...)), nil)
	wantError(t, batch.Flush(), klad.ErrEmptySlot)
	if !bytes.Equal(early, clearPayload) || !bytes.Equal(keyless, clearPayload) {
		t.Error("a payload did not get the key that its slot had when it was added")
	}
	if n := testing.AllocsPerRun(10, func() { batch.Add(1, early); wantError(t, batch.Flush(), nil) }); n > 0 {
		t.Errorf("%v allocations for each batch", n)
	}

	header := []byte{0x47, 0x01, 0x00, 0x90}
	wantError(t, s.viewer.Load(1, message(s.toViewer, s.r, s.senders...)), nil)
	packets := bytes.Repeat(slices.Concat(header, scrambled(klad.CSA, s.k)), 3)
	batch.AddPackets(1, packets)
	batch.AddPackets(2, packets)
	wantError(t, batch.Flush(), klad.ErrEmptySlot)
	if !bytes.Equal(packets, bytes.Repeat(slices.Concat(header, clearPayload), 3)) {
		t.Error("packets in a row were not descrambled once each")
	}
}

func FuzzMessages(f *testing.F) {
	authority, sender := klad.NewAuthority(klad.Secret{1}), klad.NewSender(klad.Secret{2})
	chip := must(klad.NewChip(klad.X25519, klad.Secret{3}))
	certificate := authority.Certify(chip.Key())
	list := authority.SignRevocations(klad.RevocationList{Serial: 1, Chips: []klad.ChipID{{4}}})
	for _, seed := range [][]byte{
		chip.Key().Bytes(), must(klad.NewChip(klad.Hybrid, klad.Secret{3})).Key().Bytes(),
		certificate, list, must(sender.Pair(chip.Key())).Blob, {1},
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if key, err := klad.ParseChipKey(data); err == nil {
			if _, err := sender.Pair(key); err != nil || !bytes.Equal(key.Bytes(), data) {
				t.Errorf("a key that parsed is of no use: %v", err)
			}
		}
		if _, err := authority.Key().VerifyCertificate(data); (err == nil) != bytes.Equal(data, certificate) {
			t.Errorf("as a certificate: %v", err)
		}
		if _, err := authority.Key().VerifyRevocations(data); (err == nil) != bytes.Equal(data, list) {
			t.Errorf("as a revocation list: %v", err)
		}
		if chip.Pair(sender.Key(), data) == nil && len(data) != 137 {
			t.Errorf("took a blob of %d bytes", len(data))
		}
	})
}

// BenchmarkImport is what a head-end spends on each new chip.
func BenchmarkImport(b *testing.B) {
	authority, sender := klad.NewAuthority(klad.NewSecret()), klad.NewSender(klad.NewSecret())
	for _, kind := range []klad.ChipKind{klad.X25519, klad.Hybrid} {
		certificate := authority.Certify(must(klad.NewChip(kind, klad.NewSecret())).Key())
		b.Run(kind.String(), func(b *testing.B) {
			for b.Loop() {
				must(sender.Pair(must(authority.Key().VerifyCertificate(certificate))))
			}
		})
	}
}
