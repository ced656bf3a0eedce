package klad_test

import (
	"bytes"
	"errors"
	"slices"
	"testing"

	"github.com/keyladder/keyladder/internal/cipher/payload"
	"github.com/keyladder/keyladder/internal/testkit/leaktest"
	"github.com/keyladder/keyladder/klad"
)

// These tests act as the paper's adversary, on the channel from the CA client
// to the chip.

var clearPayload = bytes.Repeat([]byte("payload "), 23)

// scene is one sender with an authorised chip, and the adversary's chip, which
// is paired but not authorised.
type scene struct {
	sender         *klad.Sender
	senders        []klad.SenderKey
	viewer, pirate *klad.Chip
	toViewer       klad.Pairing
	toPirate       klad.Pairing
	r              klad.Seed
	k              []byte
}

func newScene(kind klad.ChipKind) scene {
	s := scene{sender: klad.NewSender(klad.NewSecret()), r: klad.NewSeed()}
	s.senders = []klad.SenderKey{s.sender.Key()}
	s.viewer, s.pirate = must(klad.NewChip(kind, klad.NewSecret())), must(klad.NewChip(kind, klad.NewSecret()))
	s.toViewer, s.toPirate = must(s.sender.Pair(s.viewer.Key())), must(s.sender.Pair(s.pirate.Key()))
	s.k = klad.ControlWord(klad.CSA, s.r, s.senders)
	return s
}

func eachKind(t *testing.T, test func(*testing.T, scene)) {
	for _, kind := range []klad.ChipKind{klad.X25519, klad.Hybrid} {
		t.Run(kind.String(), func(t *testing.T) { test(t, newScene(kind)) })
	}
}

func scrambled(alg klad.Algorithm, k []byte) []byte {
	data := bytes.Clone(clearPayload)
	var batch payload.Batch
	batch.Add(must(payload.NewKey(alg, k)), data)
	batch.Scramble()
	return data
}

// derives gives a chip messages that it must take, and reports whether it then has k.
func derives(t *testing.T, chip *klad.Chip, blob []byte, m klad.KeyMessage, k []byte) bool {
	t.Helper()
	if err := errors.Join(chip.Pair(m.Signer, blob), chip.Load(7, m)); err != nil {
		t.Fatal(err)
	}
	data, batch := scrambled(m.Algorithm, k), chip.NewBatch()
	batch.Add(7, data)
	if err := batch.Flush(); err != nil {
		t.Fatal(err)
	}
	return bytes.Equal(data, clearPayload)
}

func message(p klad.Pairing, r klad.Seed, senders ...klad.SenderKey) klad.KeyMessage {
	return klad.KeyMessage{Algorithm: klad.CSA, Senders: senders, Signer: p.Sender, Seed: p.Key.Wrap(r)}
}

func wantError(t *testing.T, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Errorf("got error %v, want %v", got, want)
	}
}

func TestAuthorisedChipDerivesK(t *testing.T) {
	eachKind(t, func(t *testing.T, s scene) {
		for alg := klad.CSA; alg.Valid(); alg++ {
			m := message(s.toViewer, s.r, s.senders...)
			m.Algorithm = alg
			if !derives(t, s.viewer, s.toViewer.Blob, m, klad.ControlWord(alg, s.r, s.senders)) {
				t.Errorf("%v: the chip has another key than the head-end", alg)
			}
		}
	})
}

func TestBlobForAnotherChip(t *testing.T) {
	eachKind(t, func(t *testing.T, s scene) {
		wantError(t, s.pirate.Pair(s.sender.Key(), s.toViewer.Blob), klad.ErrWrongChip)
		wantError(t, s.pirate.Load(0, message(s.toViewer, s.r, s.senders...)), klad.ErrNotPaired)

		readdressed, id := bytes.Clone(s.toViewer.Blob), s.pirate.Key().ID()
		copy(readdressed[1:], id[:])
		wantError(t, s.pirate.Pair(s.sender.Key(), readdressed), klad.ErrSignature)
	})
}

func TestChangedBlob(t *testing.T) {
	eachKind(t, func(t *testing.T, s scene) {
		blob := s.toViewer.Blob
		if err := s.viewer.Pair(s.sender.Key(), blob); err != nil {
			t.Fatal(err)
		}
		for i := range blob {
			changed := bytes.Clone(blob)
			changed[i] ^= 1 << (i % 8)
			if s.viewer.Pair(s.sender.Key(), changed) == nil || (i < 140 && s.viewer.Pair(s.sender.Key(), blob[:i]) == nil) {
				t.Fatalf("the chip took a blob changed or cut at byte %d", i)
			}
		}
		if err := s.viewer.Load(0, message(s.toViewer, s.r, s.senders...)); err != nil {
			t.Errorf("refused blobs undid the pairing: %v", err)
		}
	})
}

func TestAnotherSendersSignature(t *testing.T) {
	eachKind(t, func(t *testing.T, s scene) {
		own := must(klad.NewSender(klad.NewSecret()).Pair(s.pirate.Key()))
		wantError(t, s.pirate.Pair(s.sender.Key(), own.Blob), klad.ErrSignature)

		// Under his own key the blob is good, but that key is not in h.
		if err := s.pirate.Pair(own.Sender, own.Blob); err != nil {
			t.Fatal(err)
		}
		wantError(t, s.pirate.Load(0, message(own, s.r, s.senders...)), klad.ErrSigner)
	})
}

func TestReplacedSenderKey(t *testing.T) {
	eachKind(t, func(t *testing.T, s scene) {
		other := klad.NewSender(klad.NewSecret()).Key()
		wantError(t, s.viewer.Pair(other, s.toViewer.Blob), klad.ErrSignature)
		if derives(t, s.viewer, s.toViewer.Blob, message(s.toViewer, s.r, s.sender.Key(), other), s.k) {
			t.Error("a key added to h left K as it was")
		}
		wantError(t, s.viewer.Load(0, message(s.toViewer, s.r, other)), klad.ErrSigner)
	})
}

func TestWrappedSeedReplayedToAnotherChip(t *testing.T) {
	eachKind(t, func(t *testing.T, s scene) {
		overheard := message(s.toViewer, s.r, s.senders...)
		if !derives(t, s.viewer, s.toViewer.Blob, overheard, s.k) {
			t.Fatal("the message is no good to its own chip")
		}
		if derives(t, s.pirate, s.toPirate.Blob, overheard, s.k) {
			t.Error("another chip derived K from it")
		}
	})
}

// The second sender knows both K and r, and is free to pair with the chip.
func TestSecondSenderCannotReproduceK(t *testing.T) {
	eachKind(t, func(t *testing.T, s scene) {
		own := must(klad.NewSender(klad.NewSecret()).Pair(s.pirate.Key()))
		if err := s.pirate.Pair(s.sender.Key(), s.toPirate.Blob); err != nil {
			t.Fatal(err)
		}
		asFirst := message(own, s.r, s.senders...)
		asFirst.Signer = s.sender.Key()
		for name, try := range map[string]struct {
			blob []byte
			m    klad.KeyMessage
		}{
			"r under his own key":        {own.Blob, message(own, s.r, own.Sender)},
			"r with both keys in h":      {own.Blob, message(own, s.r, own.Sender, s.sender.Key())},
			"K in place of r":            {own.Blob, message(own, klad.Seed(slices.Concat(s.k, s.k)), own.Sender)},
			"his LK with the first blob": {s.toPirate.Blob, asFirst},
		} {
			if derives(t, s.pirate, try.blob, try.m, s.k) {
				t.Errorf("%s gave K", name)
			}
		}
	})
}

func TestBroadcastSignatureIsNoBlob(t *testing.T) {
	s := newScene(klad.X25519)
	signed := s.sender.Sign(s.toPirate.Blob[:len(s.toPirate.Blob)-64])
	wantError(t, s.sender.Key().Verify(signed), nil)
	wantError(t, s.pirate.Pair(s.sender.Key(), signed), klad.ErrSignature)
	wantError(t, s.sender.Key().Verify(s.toPirate.Blob), klad.ErrSignature)
}

func TestInteroperatingSendersShareK(t *testing.T) {
	s, other := newScene(klad.X25519), newScene(klad.Hybrid)
	a, b := s.sender.Key(), other.sender.Key()
	k := klad.ControlWord(klad.CSA, s.r, []klad.SenderKey{a, b})
	if !derives(t, s.viewer, s.toViewer.Blob, message(s.toViewer, s.r, b, a), k) ||
		!derives(t, other.viewer, other.toViewer.Blob, message(other.toViewer, s.r, a, b, a), k) {
		t.Error("the chips of two senders do not share K")
	}
}

// The adversary has SK_A, every LK_B and even the new r. The chips stay.
func TestNewSenderKeyRestoresSecurity(t *testing.T) {
	eachKind(t, func(t *testing.T, stolen scene) {
		sender, r := klad.NewSender(klad.NewSecret()), klad.NewSeed()
		k := klad.ControlWord(klad.CSA, r, []klad.SenderKey{sender.Key()})
		toViewer, toPirate := must(sender.Pair(stolen.viewer.Key())), must(sender.Pair(stolen.pirate.Key()))
		if !derives(t, stolen.viewer, toViewer.Blob, message(toViewer, r, sender.Key()), k) {
			t.Error("the viewer's chip does not follow the new sender")
		}
		old := stolen.toPirate
		withOldLK := message(old, r, sender.Key())
		withOldLK.Signer = sender.Key()
		if derives(t, stolen.pirate, old.Blob, message(old, r, old.Sender, sender.Key()), k) ||
			derives(t, stolen.pirate, toPirate.Blob, withOldLK, k) {
			t.Error("stolen keys made a chip derive the new K")
		}
		wantError(t, stolen.pirate.Load(0, message(old, r, sender.Key())), klad.ErrSigner)
	})
}

func TestNothingPrintsASecret(t *testing.T) {
	secret, r := klad.NewSecret(), klad.NewSeed()
	if !leaktest.Shows(leaktest.Print(leaktest.Hidden([32]byte(secret))), secret[:]) {
		t.Fatal("the test cannot see a secret that is printed")
	}
	chip, sender, authority := must(klad.NewChip(klad.X25519, secret)), klad.NewSender(secret), klad.NewAuthority(secret)
	pairing := must(sender.Pair(chip.Key()))
	secrets := [][]byte{secret[:], r[:], pairing.Key[:]}
	batch := chip.NewBatch()
	for alg := klad.CSA; alg.Valid(); alg++ {
		m := message(pairing, r, sender.Key())
		m.Algorithm = alg
		if err := errors.Join(chip.Pair(sender.Key(), pairing.Blob), chip.Load(klad.Slot(alg), m)); err != nil {
			t.Fatal(err)
		}
		batch.Add(klad.Slot(alg), make([]byte, 184))
		secrets = append(secrets, klad.ControlWord(alg, r, m.Senders))
	}
	leaktest.Check(t, chip, secrets...)
	leaktest.Check(t, batch, secrets...)
	leaktest.Check(t, sender, secrets...)
	leaktest.Check(t, authority, secrets...)
	leaktest.Check(t, &pairing, secrets...)
	leaktest.Check(t, r, secrets...)
	leaktest.Check(t, secret, secrets...)
	leaktest.Check(t, leaktest.Hidden(chip), secrets...)
	leaktest.Check(t, leaktest.Hidden(batch), secrets...)
	leaktest.Check(t, leaktest.Hidden(sender), secrets...)
}
