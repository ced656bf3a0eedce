package client

import (
	"errors"
	"fmt"
	"strings"

	"github.com/keyladder/keyladder/ecm"
	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/internal/message/fault"
	"github.com/keyladder/keyladder/klad"
)

// A rung is one step from an ECM to a key in the chip.
type rung int

const (
	rungFormat rung = iota
	rungCard
	rungPairing
	rungSenderKeys
	rungPackageKey
	rungSeal
	rungSignature
	rungBlob
	rungLoad
)

var rungNames = [...]string{
	rungFormat:     "ECM format",
	rungCard:       "card",
	rungPairing:    "pairing",
	rungSenderKeys: "sender keys",
	rungPackageKey: "package key",
	rungSeal:       "ECM seal",
	rungSignature:  "ECM signature",
	rungBlob:       "chip takes the blob",
	rungLoad:       "chip loads the key",
}

// Step is the outcome of one step of the ladder. It holds no secret.
type Step struct {
	Name string
	Err  error
}

// An ascent is how far an ECM got.
type ascent struct {
	reached rung
	// unverified is set if the card's pairing did not ask for a signature.
	unverified bool
}

// Diagnose takes an ECM up the ladder, and returns the steps up to the first
// that fails. The signature is among them only if the card checks it.
func (c *Client) Diagnose(section []byte) []Step {
	keys, got, err := c.climb(section)
	if err == nil {
		c.Release(keys)
	}
	var steps []Step
	for r := range got.reached {
		if r != rungSignature || !got.unverified {
			steps = append(steps, Step{Name: rungNames[r]})
		}
	}
	return append(steps, Step{rungNames[got.reached], err})
}

// climb loads the keys of an ECM, or says at which rung that failed.
func (c *Client) climb(section []byte) (ca.Keys, ascent, error) {
	e, err := ecm.Parse(section)
	if err != nil {
		return ca.Keys{}, ascent{reached: rungFormat}, fmt.Errorf("%w; it is damaged, or from another CA system or a newer Keyladder", err)
	}
	grants, reached, err := c.grants(e)
	if err != nil {
		return ca.Keys{}, ascent{reached: reached}, err
	}
	keys, reached, err := c.load(grants)
	return keys, ascent{reached, !grants[0].Verified}, err
}

// load fills a slot for each grant. The next period's key may fail alone.
func (c *Client) load(grants []emm.Grant) (ca.Keys, rung, error) {
	if len(c.freeSlots) < 2 {
		return ca.Keys{}, rungLoad, errors.New("all the chip's key slots are in use; choose fewer services")
	}
	current, reached, err := c.loadSlot(grants[0])
	if err != nil {
		return ca.Keys{}, reached, fmt.Errorf("the chip did not take the key: %w", err)
	}
	keys := ca.Keys{Period: grants[0].Period, Algorithm: grants[0].Message.Algorithm, Current: current}
	if len(grants) > 1 {
		keys.Next, _, err = c.loadSlot(grants[1])
		keys.HasNext = err == nil
	}
	return keys, rungLoad, nil
}

func (c *Client) loadSlot(grant emm.Grant) (klad.Slot, rung, error) {
	if err := c.chip.Pair(grant.Message.Signer, grant.Blob); err != nil {
		return 0, rungBlob, err
	}
	last := len(c.freeSlots) - 1
	slot := c.freeSlots[last]
	if err := c.chip.Load(slot, grant.Message); err != nil {
		return 0, rungLoad, err
	}
	c.freeSlots = c.freeSlots[:last]
	return slot, rungLoad, nil
}

// grants asks the cards of the ECM's head-end.
func (c *Client) grants(e *ecm.ECM) ([]emm.Grant, rung, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	var reached rung
	var failure error
	for _, held := range c.cards {
		grants, err := held.Open(e)
		if err == nil {
			return grants, rungSignature, nil
		}
		if failure == nil && !errors.Is(err, emm.ErrNoCard) {
			reached, failure = explain(err, held.Info(), e)
		}
	}
	if failure == nil {
		return nil, rungCard, fault.HaveCardIssued.On(c.chip.Key().ID().String()).Mends(fmt.Errorf("%w (%v) in %s", emm.ErrNoCard, e.Headend, c.dir))
	}
	return nil, reached, failure
}

// explain adds the likely fix to a card's error.
func explain(err error, card emm.CardInfo, e *ecm.ECM) (rung, error) {
	switch {
	case errors.Is(err, emm.ErrNotPaired):
		return rungPairing, fmt.Errorf("%w: no pairing EMM with the sender key in use has come for chip %v; "+
			"wait for a turn of the carousel, or ask whether the chip was revoked or its card replaced", err, card.Chip)
	case errors.Is(err, emm.ErrNoSenderKeys):
		return rungSenderKeys, fmt.Errorf("%w: no EMM has listed the set %v; wait for it, or check that the EMM PID gets through", err, e.SenderSets[0])
	case errors.Is(err, emm.ErrNotEntitled) && len(e.Keys) == 0:
		return rungPackageKey, fault.HavePackageAdded.Mends(fmt.Errorf("the card is %w: no package holds this service", err))
	case errors.Is(err, emm.ErrNotEntitled):
		return rungPackageKey, fault.HaveCardEntitled.On(card.Chip.String()).Mends(fmt.Errorf("the card is %w: it has no key for %s", err, listKeys(e.Keys)))
	case errors.Is(err, ecm.ErrUnsigned):
		return rungSignature, fmt.Errorf("the card takes only signed ECMs, and %w; it is forged, or from a scrambler too old to sign", err)
	case errors.Is(err, klad.ErrSignature):
		return rungSignature, fmt.Errorf("the ECM is not from the card's head-end: %w; check where the stream comes from", err)
	}
	return rungSeal, fmt.Errorf("the ECM does not open: %w", err)
}

func listKeys(ids []ecm.KeyID) string {
	const most = 3
	var names []string
	for _, id := range ids[:min(len(ids), most)] {
		names = append(names, fmt.Sprintf("package %d (epoch %d)", id.Package, id.Epoch))
	}
	if len(ids) > most {
		names = append(names, fmt.Sprintf("%d more", len(ids)-most))
	}
	return strings.Join(names, " or ")
}
