package emm_test

import (
	"bytes"
	"errors"
	"testing"

	"github.com/keyladder/keyladder/ecm"
	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/klad"
)

func newStrictGeneration(n uint32) generation {
	g := newGeneration(n)
	g.section = must(issuer.SealStrictPairing(number, n, g.pairing))
	return g
}

// signed returns the ECM that signers would make in place of an unsigned one.
func signed(e *ecm.ECM, key ecm.PackageKey, signers ...generation) *ecm.ECM {
	var senders []*klad.Sender
	for _, g := range signers {
		senders = append(senders, g.sender)
	}
	return must(ecm.Parse(must(ecm.SealSigned(e.Header, seeds, []ecm.PackageKey{key}, senders...))))
}

func TestStrictCardTakesSeedsOnlyFromItsSender(t *testing.T) {
	g, partner, key := newStrictGeneration(1), newGeneration(9), epoch(1)
	shared := append(g.alone(), partner.sender.Key())
	card := learn(newCard(), g.section, g.grant(key, number), must(emm.MarshalSenderKeys(headend, shared)))
	for _, card := range []*emm.Card{card, restart(card)} {
		for _, set := range [][]klad.SenderKey{g.alone(), shared} {
			e := newECM(set, set, key)
			wantRefusal(t, card, e, ecm.ErrUnsigned)
			wantRefusal(t, card, signed(e, key, partner), klad.ErrSignature)
			wantGrants(t, card, signed(e, key, partner, g), g, g)
		}
	}
}

func TestStrictnessCannotBeTakenOffAPairing(t *testing.T) {
	section := bytes.Clone(newStrictGeneration(1).section)
	section[1] = newGeneration(1).section[1]
	if must(emm.Parse(section)).Strict {
		t.Fatal("the flag is somewhere else")
	}
	if _, err := newCard().Learn(section); !errors.Is(err, ecm.ErrAuthentication) {
		t.Errorf("got %v", err)
	}
}

func TestRekeyMakesACardStrictAndItsRecordingsPlayOn(t *testing.T) {
	old, fresh, key := newGeneration(1), newStrictGeneration(2), epoch(1)
	both := append(old.alone(), fresh.sender.Key())
	card := learn(newCard(), old.section, old.grant(key, number), must(emm.MarshalSenderKeys(headend, both)))
	recording, during, after := newECM(old.alone(), old.alone(), key), newECM(both, both, key), newECM(fresh.alone(), fresh.alone(), key)
	wantGrants(t, card, signed(during, key, old, fresh), old, old)

	// The old pairing, replayed, undoes nothing.
	card = restart(learn(card, fresh.section, old.section))
	wantGrants(t, card, recording, old, old)
	wantGrants(t, card, signed(during, key, old, fresh), fresh, fresh)
	wantGrants(t, card, signed(after, key, fresh), fresh, fresh)
	wantRefusal(t, card, during, ecm.ErrUnsigned)
	wantRefusal(t, card, after, ecm.ErrUnsigned)
}

func TestRetiredSenderVouchesForNoLiveSeed(t *testing.T) {
	for _, old := range []generation{newGeneration(1), newStrictGeneration(1)} {
		fresh, key := newStrictGeneration(2), epoch(1)
		card := learn(newCard(), old.section, old.grant(key, number), fresh.section)
		wantRefusal(t, card, signed(newECM(fresh.alone(), fresh.alone(), key), key, old), klad.ErrSignature)
		change := newECM(old.alone(), fresh.alone(), key)
		wantGrants(t, card, signed(change, key, old), old)
		wantGrants(t, card, signed(change, key, old, fresh), old, fresh)
	}
}

func TestGrantsSayTheirPeriodAndWhetherTheyWereVerified(t *testing.T) {
	old, fresh, key := newGeneration(1), newStrictGeneration(2), epoch(1)
	card := learn(newCard(), old.section, old.grant(key, number), fresh.section)
	e := newECM(old.alone(), fresh.alone(), key)
	e.Period = 1<<32 - 1
	grants := must(card.Open(signed(e, key, old, fresh)))
	if grants[0].Period != 1<<32-1 || grants[1].Period != 0 || grants[0].Verified || !grants[1].Verified {
		t.Errorf("got %+v", grants)
	}
}
