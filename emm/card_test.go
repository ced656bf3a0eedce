package emm_test

import (
	"bytes"
	"errors"
	"reflect"
	"testing"

	"github.com/keyladder/keyladder/ecm"
	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/testkit/leaktest"
	"github.com/keyladder/keyladder/klad"
)

const number = 5

var (
	headend = ecm.HeadendID{1}
	issuer  = emm.NewIssuer(0xFF00, headend, klad.Secret{2})
	chip    = must(klad.NewChip(klad.X25519, klad.Secret{3})).Key()
)

func newCard() *emm.Card { return must(issuer.Issue(number, chip.ID())) }

// generation is one sender key of the head-end, paired with the chip.
type generation struct {
	sender  *klad.Sender
	pairing klad.Pairing
	section []byte
}

func newGeneration(n uint32) generation {
	g := generation{sender: klad.NewSender(klad.Secret{4, byte(n)})}
	g.pairing = must(g.sender.Pair(chip))
	g.section = must(issuer.SealPairing(number, n, g.pairing))
	return g
}

func epoch(n uint32) ecm.PackageKey { return ecm.NewPackageKey(ecm.KeyID{Package: 1, Epoch: n}) }

func (g generation) grant(key ecm.PackageKey, to emm.CardNumber) []byte {
	var set emm.CardSet
	set.Add(to)
	return issuer.SealPackageKey(g.sender, key, &set)[0]
}

func (g generation) alone() []klad.SenderKey { return []klad.SenderKey{g.sender.Key()} }

var seeds = ecm.Seeds{{6}, {7}}

func newECM(current, next []klad.SenderKey, keys ...ecm.PackageKey) *ecm.ECM {
	h := ecm.Header{Headend: headend, Algorithm: klad.CSA, SenderSets: [2]ecm.SenderSetID{ecm.SenderSetIDOf(current), ecm.SenderSetIDOf(next)}}
	return must(ecm.Parse(must(ecm.Seal(h, seeds, keys))))
}

func learn(card *emm.Card, sections ...[]byte) *emm.Card {
	for _, section := range sections {
		must(card.Learn(section))
	}
	return card
}

func restart(card *emm.Card) *emm.Card {
	return learn(must(emm.ParseCard(card.Bytes())), card.Learned()...)
}

// wantGrants checks that the card uses these pairings, for this period and the next.
func wantGrants(t *testing.T, card *emm.Card, e *ecm.ECM, want ...generation) {
	t.Helper()
	grants, err := card.Open(e)
	if err != nil || len(grants) != len(want) {
		t.Fatalf("got %d grants and error %v, want %d", len(grants), err, len(want))
	}
	for i, g := range want {
		m := grants[i].Message
		if !bytes.Equal(grants[i].Blob, g.pairing.Blob) || m.Signer != g.sender.Key() ||
			m.Seed != g.pairing.Key.Wrap(seeds[i]) || ecm.SenderSetIDOf(m.Senders) != e.SenderSets[i] {
			t.Errorf("grant %d is wrong", i)
		}
	}
}

func wantRefusal(t *testing.T, card *emm.Card, e *ecm.ECM, want error) {
	t.Helper()
	if _, err := card.Open(e); !errors.Is(err, want) {
		t.Errorf("got error %v, want %v", err, want)
	}
}

func TestCardNamesTheMissingLink(t *testing.T) {
	card, g, key := newCard(), newGeneration(1), epoch(1)
	both := append(g.alone(), klad.SenderKey{9})
	e := newECM(both, both, epoch(7), key)

	wantRefusal(t, must(emm.NewIssuer(0xFF00, ecm.HeadendID{2}, klad.Secret{}).Issue(number, chip.ID())), e, emm.ErrNoCard)
	wantRefusal(t, card, e, emm.ErrNotPaired)
	wantRefusal(t, learn(card, g.section), e, emm.ErrNoSenderKeys)
	wantRefusal(t, learn(card, must(emm.MarshalSenderKeys(headend, both)), g.grant(key, number+1)), e, emm.ErrNotEntitled)
	wantGrants(t, learn(card, g.grant(key, number)), e, g, g)
	wantGrants(t, restart(card), e, g, g)
	wantRefusal(t, card, newECM(both, both), emm.ErrNotEntitled)
	wantRefusal(t, card, newECM(both, both, epoch(1)), ecm.ErrAuthentication)
}

func TestEMMsMayComeInAnyOrder(t *testing.T) {
	g, key := newGeneration(1), epoch(1)
	both := append(g.alone(), klad.SenderKey{9})
	card := learn(newCard(), g.grant(key, number), must(emm.MarshalSenderKeys(headend, both)), g.section)
	wantGrants(t, card, newECM(both, both, key), g, g)
}

func TestRekeyAndRotationLoseNoPeriod(t *testing.T) {
	old, fresh, inUse, announced := newGeneration(1), newGeneration(2), epoch(1), epoch(2)
	card := learn(newCard(), old.section, old.grant(announced, number), old.grant(inUse, number))
	wantGrants(t, card, newECM(old.alone(), fresh.alone(), inUse), old)

	both := append(old.alone(), fresh.sender.Key())
	card = restart(learn(card, fresh.section, must(emm.MarshalSenderKeys(headend, both))))
	wantGrants(t, card, newECM(old.alone(), fresh.alone(), inUse), old, fresh)
	wantGrants(t, card, newECM(both, fresh.alone(), announced), fresh, fresh)
}

func TestReplayDisplacesNothingYetOldRecordingsPlay(t *testing.T) {
	card, now, key := newCard(), newGeneration(50), epoch(50)
	for n := uint32(47); n < 50; n++ {
		g := newGeneration(n)
		learn(card, g.section, g.grant(epoch(n), number))
	}
	before := learn(card, now.section, now.grant(key, number)).Learned()

	for n := uint32(40); n > 0; n-- {
		// The thief of an old sender key also signs epochs far ahead.
		g, oldKey := newGeneration(n), epoch(n)
		learn(card, g.section, g.grant(epoch(1<<31+n), number), g.grant(epoch(50), number), g.grant(oldKey, number))
		wantGrants(t, card, newECM(g.alone(), g.alone(), oldKey), g, g)
		wantGrants(t, card, newECM(now.alone(), now.alone(), key), now, now)
	}
	if !reflect.DeepEqual(card.Learned(), before) {
		t.Error("replayed EMMs changed what the card keeps")
	}
}

// A head-end that was restored from a backup uses an epoch a second time.
func TestSecondKeyForOneEpoch(t *testing.T) {
	g, first, second := newGeneration(1), epoch(3), epoch(3)
	card := learn(newCard(), g.section, g.grant(first, number), g.grant(second, number))
	wantGrants(t, card, newECM(g.alone(), g.alone(), first), g, g)
	wantGrants(t, card, newECM(g.alone(), g.alone(), second), g, g)
}

func TestKeyFromAStrangeSenderIsNotUsed(t *testing.T) {
	g, key := newGeneration(1), epoch(1)
	card := learn(newCard(), newGeneration(2).grant(key, number), g.section)
	wantRefusal(t, card, newECM(g.alone(), g.alone(), key), emm.ErrNotEntitled)
}

func TestNewIssuerSecretShutsOutOldCards(t *testing.T) {
	g, key := newGeneration(1), epoch(1)
	recovered := emm.NewIssuer(0xFF00, headend, klad.NewSecret())
	var set emm.CardSet
	set.Add(number)
	stolen := learn(newCard(), g.section, recovered.SealPackageKey(g.sender, key, &set)[0])
	wantRefusal(t, stolen, newECM(g.alone(), g.alone(), key), ecm.ErrAuthentication)
	if _, err := stolen.Learn(must(recovered.SealPairing(number, 2, g.pairing))); !errors.Is(err, ecm.ErrAuthentication) {
		t.Errorf("the old card took a new pairing: %v", err)
	}
}

func TestEveryBitIsCovered(t *testing.T) {
	g := newGeneration(1)
	card := learn(newCard(), g.section)
	for _, section := range [][]byte{newGeneration(2).section, g.grant(epoch(1), number)} {
		for bit := range 8 * len(section) {
			changed := bytes.Clone(section)
			changed[bit/8] ^= 1 << (bit % 8)
			if learned, _ := card.Learn(changed); learned {
				t.Fatalf("table %#x: a change to bit %d went unseen", section[0], bit)
			}
		}
		if !must(card.Learn(section)) || must(card.Learn(section)) {
			t.Errorf("table %#x must be news exactly once", section[0])
		}
	}
}

func TestEMMsForOthersCostNoMemory(t *testing.T) {
	g := newGeneration(1)
	card := learn(newCard(), g.section)
	others := [][]byte{must(issuer.SealPairing(number+1, 1, g.pairing)), g.grant(epoch(1), number+1), g.section}
	if n := testing.AllocsPerRun(10, func() { learn(card, others...) }); n > 0 {
		t.Errorf("%v allocations", n)
	}
}

func TestLimits(t *testing.T) {
	for _, n := range []emm.CardNumber{0, emm.MaxCard + 1} {
		_, noCard := issuer.Issue(n, chip.ID())
		_, noPairing := issuer.SealPairing(n, 1, klad.Pairing{})
		if noCard == nil || noPairing == nil {
			t.Errorf("number %d was taken", n)
		}
	}
	var senders []klad.SenderKey
	for n := range klad.MaxSenders + 2 {
		if _, err := emm.MarshalSenderKeys(headend, senders); (err == nil) != (n >= 1 && n <= klad.MaxSenders) {
			t.Errorf("%d senders: %v", n, err)
		}
		senders = append(senders, klad.SenderKey{byte(n)})
	}
}

func TestNothingPrintsASecret(t *testing.T) {
	g, key, secret := newGeneration(1), epoch(1), klad.NewSecret()
	card := learn(newCard(), g.section, g.grant(key, number))
	secrets := [][]byte{card.Bytes()[23:], card.Bytes()[39:], g.pairing.Key[:], key.Secret[:]}
	leaktest.Check(t, card, secrets...)
	leaktest.Check(t, leaktest.Hidden(card), secrets...)
	leaktest.Check(t, card.Learned(), secrets...)
	leaktest.Check(t, emm.NewIssuer(1, headend, secret), secret[:])
}

func FuzzLearn(f *testing.F) {
	g, key := newGeneration(1), ecm.PackageKey{}
	grant := g.grant(key, number)
	for _, seed := range [][]byte{g.section, grant, must(emm.MarshalSenderKeys(headend, append(g.alone(), klad.SenderKey{})))} {
		f.Add(seed)
	}
	issued := newCard().Bytes()
	f.Fuzz(func(t *testing.T, section []byte) {
		card := learn(must(emm.ParseCard(issued)), g.section)
		learned, err := card.Learn(section)
		if learned && (err != nil || must(emm.Parse(section)).Kind == emm.KindPackageKey && !bytes.Equal(section, grant)) {
			t.Errorf("learned from a forgery; error %v", err)
		}
		if !reflect.DeepEqual(restart(card).Learned(), card.Learned()) {
			t.Error("a restart changed what the card keeps")
		}
	})
}

func FuzzParseCard(f *testing.F) {
	f.Add(newCard().Bytes())
	f.Add([]byte{2})
	f.Fuzz(func(t *testing.T, data []byte) {
		if card, err := emm.ParseCard(data); err == nil && !bytes.Equal(card.Bytes(), data) {
			t.Error("the card is written otherwise than it was read")
		}
	})
}
