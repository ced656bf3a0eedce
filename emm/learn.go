package emm

import (
	"bytes"
	"maps"
	"slices"

	"github.com/keyladder/keyladder/ecm"
	"github.com/keyladder/keyladder/internal/format/casection"
	"github.com/keyladder/keyladder/klad"
)

const (
	maxSets     = 32
	lastingSets = 8
	maxWaiting  = 256
)

type senderSet struct {
	id      ecm.SenderSetID
	keys    []klad.SenderKey
	section []byte
}

// Learn reads one EMM and reports whether it told the card something new. A
// repeat, or an EMM for other cards, is cheap and is no error.
//
// A card holds several pairings, and several keys of each package, so that new
// ones can be announced before they are used. A replayed EMM never displaces a
// newer one, but the card uses it for ECMs of the same age, so that an old
// recording plays.
func (c *Card) Learn(section []byte) (learned bool, err error) {
	e, err := Parse(section)
	if err != nil || e.Headend != c.info.Headend {
		return false, err
	}
	switch state := c.state(); {
	case e.Kind == KindSenderKeys:
		return state.learnSenders(&e, section), nil
	case e.Kind == KindPackageKey:
		return state.learnPackageKey(c.info.Number, &e, section)
	case e.Kind == KindTraceKeys:
		return state.learnTraceKey(c.info.Number, &e), nil
	case e.Card == c.info.Number:
		return state.learnPairing(&e, section)
	}
	return false, nil
}

// Learned returns the EMMs that are worth keeping over a restart: given to
// [Card.Learn] they restore the newest pairings and keys. They are as they were
// broadcast, and need no secrecy.
func (c *Card) Learned() [][]byte {
	state := c.state()
	sections := state.pairings.lastingSections()
	for _, id := range slices.Sorted(maps.Keys(state.packages)) {
		sections = append(sections, state.packages[id].lastingSections()...)
	}
	var sets [][]byte
	for _, set := range state.sets {
		if _, ok := state.pairingWith(set.keys...); ok && len(set.keys) > 1 {
			sets = append(sets, bytes.Clone(set.section))
		}
	}
	return append(sections, sets[max(0, len(sets)-lastingSets):]...)
}

func (s *cardState) learnSenders(e *EMM, section []byte) bool {
	set := senderSet{ecm.SenderSetIDOf(e.Senders), e.Senders, bytes.Clone(section)}
	known := slices.IndexFunc(s.sets, func(other senderSet) bool { return other.id == set.id })
	if known >= 0 {
		s.sets = slices.Delete(s.sets, known, known+1)
	} else if len(s.sets) == maxSets {
		s.sets = slices.Delete(s.sets, 0, 1)
	}
	s.sets = append(s.sets, set)
	return known < 0
}

// senders returns the keys in a set, or nil. A set that holds only a sender with
// which the card is paired needs no EMM.
func (s *cardState) senders(id ecm.SenderSetID) []klad.SenderKey {
	for _, p := range s.pairings {
		if alone := []klad.SenderKey{p.value.Sender}; ecm.SenderSetIDOf(alone) == id {
			return alone
		}
	}
	for _, set := range s.sets {
		if set.id == id {
			return set.keys
		}
	}
	return nil
}

// pairingWith returns the newest pairing with any of the senders.
func (s *cardState) pairingWith(senders ...klad.SenderKey) (newest fact[pairing], ok bool) {
	for _, p := range s.pairings {
		if slices.Contains(senders, p.value.Sender) && p.age.compare(newest.age) >= 0 {
			newest, ok = p, true
		}
	}
	return newest, ok
}

func (s *cardState) learnPairing(e *EMM, section []byte) (bool, error) {
	if slices.ContainsFunc(s.pairings, func(f fact[pairing]) bool { return bytes.Equal(f.section, section) }) {
		return false, nil
	}
	split := len(section) - pairingSealedSize
	plain, err := casection.AEAD(s.key).Open(nil, e.nonce, section[split:], section[:split])
	if err != nil {
		return false, ecm.ErrAuthentication
	}
	paired := klad.Pairing{
		Sender: klad.SenderKey(plain),
		Blob:   bytes.Clone(e.blob),
		Key:    klad.LongTermKey(plain[len(klad.SenderKey{}):]),
	}
	s.pairings.add(fact[pairing]{pairing{paired, e.Strict}, age{generation: e.Generation}, bytes.Clone(section)})

	waiting := s.waiting
	s.waiting = nil
	for _, section := range waiting {
		if key, err := Parse(section); err == nil {
			// A forgery among them is no fault of this pairing.
			_, _ = s.learnPackageKey(e.Card, &key, section)
		}
	}
	return true, nil
}

func (s *cardState) learnPackageKey(card CardNumber, e *EMM, section []byte) (bool, error) {
	secret, ok := s.unwrap(card, e)
	if !ok {
		return false, nil
	}
	signer, ok := s.pairingWith(e.Signer)
	if !ok {
		s.wait(section)
		return false, nil
	}
	key := ecm.PackageKey{ID: e.Key, Secret: secret}
	learned := fact[ecm.PackageKey]{value: key, age: age{signer.age.generation, key.ID.Epoch}}
	keys := s.packages[key.ID.Package]
	if slices.ContainsFunc(keys, func(f fact[ecm.PackageKey]) bool { return f.value == key && f.age == learned.age }) {
		return false, nil
	}
	if err := e.Signer.Verify(section); err != nil {
		return false, err
	}
	learned.section = bytes.Clone(section)
	keys.add(learned)
	s.packages[key.ID.Package] = keys
	return true, nil
}

// unwrap returns the key in an EMM, if a subset holds the card.
func (s *cardState) unwrap(card CardNumber, e *EMM) (ecm.PackageSecret, bool) {
	for entry := range slices.Chunk(e.entries, entrySize) {
		if subsetKey, member := s.labels.key(card.leaf(), subsetAt(entry)); member {
			return casection.Unwrap(subsetKey, [16]byte(entry[4:])), true
		}
	}
	return ecm.PackageSecret{}, false
}

// wait keeps an EMM until a pairing comes, which saves a turn of the carousel.
func (s *cardState) wait(section []byte) {
	if slices.ContainsFunc(s.waiting, func(other []byte) bool { return bytes.Equal(other, section) }) {
		return
	}
	if len(s.waiting) == maxWaiting {
		s.waiting = slices.Delete(s.waiting, 0, 1)
	}
	s.waiting = append(s.waiting, bytes.Clone(section))
}
