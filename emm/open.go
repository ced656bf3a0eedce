package emm

import (
	"bytes"
	"slices"

	"github.com/keyladder/keyladder/ecm"
	"github.com/keyladder/keyladder/klad"
)

// Grant is what a chip needs for one crypto-period: Blob and Message.Signer go
// to [klad.Chip.Pair], and then Message to [klad.Chip.Load].
type Grant struct {
	Blob    []byte
	Message klad.KeyMessage
	// Period numbers the crypto-period. If it is even, the key is for the packets
	// whose scrambling control says even.
	Period uint32
	// Verified tells whether the card checked the ECM's signature, as a strict
	// pairing makes it do.
	Verified bool
}

// Open turns an ECM into the chip's messages for the current period and for the
// next. It returns only the first if the sender keys, the pairing or the
// signature for the next is lacking. An error names the first link that is
// missing, in the order head-end, pairing, sender keys, package key, seal
// ([ecm.ErrAuthentication]) and signature ([klad.ErrSignature]).
func (c *Card) Open(e *ecm.ECM) ([]Grant, error) {
	if e.Headend != c.info.Headend {
		return nil, ErrNoCard
	}
	state := c.state()
	current, err := state.linkTo(e.SenderSets[0])
	if err != nil {
		return nil, err
	}
	seeds, err := state.seeds(e)
	if err != nil {
		return nil, err
	}
	if err := current.accepts(e); err != nil {
		return nil, err
	}
	grants := []Grant{current.grant(e.Algorithm, e.Period, seeds[0])}
	next := current
	if e.SenderSets[1] != e.SenderSets[0] {
		// Judged apart, or a forger would name a retired sender for the current
		// period and slip the live seed in as the next.
		if next, err = state.linkTo(e.SenderSets[1]); err != nil || next.accepts(e) != nil {
			return grants, nil //nolint:nilerr // the current period is whole without it
		}
	}
	return append(grants, next.grant(e.Algorithm, e.Period+1, seeds[1])), nil
}

// A link joins a card to one set of sender keys.
type link struct {
	senders []klad.SenderKey
	paired  []klad.SenderKey // those of them that the card has a pairing with
	newest  klad.Pairing
	strict  bool // one of the pairings is
}

func (s *cardState) linkTo(id ecm.SenderSetID) (link, error) {
	if len(s.pairings) == 0 {
		return link{}, ErrNotPaired
	}
	senders := s.senders(id)
	if senders == nil {
		return link{}, ErrNoSenderKeys
	}
	newest, ok := s.pairingWith(senders...)
	if !ok {
		return link{}, ErrNotPaired
	}
	l := link{senders: senders, newest: newest.value.Pairing}
	for _, p := range s.pairings {
		if slices.Contains(senders, p.value.Sender) {
			l.paired, l.strict = append(l.paired, p.value.Sender), l.strict || p.value.strict
		}
	}
	return l, nil
}

// accepts takes a signature only from a sender in the set, so one that has left
// h can vouch for no seed that is of use.
func (l link) accepts(e *ecm.ECM) (err error) {
	if !l.strict {
		return nil
	}
	for _, sender := range l.paired {
		if err = e.Verify(sender); err == nil {
			break
		}
	}
	return err
}

func (l link) grant(alg klad.Algorithm, period uint32, r klad.Seed) Grant {
	return Grant{
		Blob:     bytes.Clone(l.newest.Blob),
		Message:  klad.KeyMessage{Algorithm: alg, Senders: klad.SortSenders(l.senders), Signer: l.newest.Sender, Seed: l.newest.Key.Wrap(r)},
		Period:   period,
		Verified: l.strict,
	}
}

func (s *cardState) seeds(e *ecm.ECM) (ecm.Seeds, error) {
	failure := ErrNotEntitled
	for _, id := range e.Keys {
		for _, known := range s.packages[id.Package] {
			if known.value.ID != id {
				continue
			}
			seeds, err := s.openWith(known.value, e)
			if err == nil {
				return seeds, nil
			}
			failure = err
		}
	}
	return ecm.Seeds{}, failure
}
