package feed

import (
	"context"
	"slices"

	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/internal/message/fault"
	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/internal/operator/store"
)

// The two scramblers of a pair must have the same senders in h, so neither retires
// one by itself. The first to have aired the new pairings says so in the head-end,
// or else the operator does, and both go by the time that is recorded there.

// Eras returns those of the pair that the feed was opened for. It does not block.
func (f *Feed) Eras() []ca.Era { return f.air.Load().eras }

func (p *planner) paired() bool { return p.pair != "" }

// pairsSenders returns those of the pair's latest era.
func (p *planner) pairsSenders() []operator.Generation {
	eras := p.head.Eras(p.pair)
	return eras[len(eras)-1].Generations
}

// followEras takes up the re-keys and retirements that a pair goes by.
func (p *planner) followEras() {
	if !p.paired() {
		return
	}
	air := *p.air
	// After a restart, a sender that is retired may still be in h for a period or two.
	air.eras, air.signers = nil, air.signers.with(p.head.Generations)
	for _, era := range p.head.Eras(p.pair) {
		newest := era.Generations[len(era.Generations)-1]
		air.eras = append(air.eras, ca.Era{Since: era.Since, Senders: senderKeys(era.Generations), Secret: newest.PairSecret})
	}
	p.air = &air

	switch live := p.pairsSenders(); {
	case len(live) == len(p.senders.live) && live[0].Number == p.senders.live[0].Number:
	case len(live) == 1:
		p.keepNewestSender()
	default:
		p.setSenders(live)
	}
}

// pairMayRetire waits for the new sender to be in h too, since a card that is
// sold after the retirement is paired with no other.
func (p *planner) pairMayRetire() bool {
	return p.paired() && p.pairingsAired() && slices.Contains(p.senders.inUse, p.senders.newest().Sender.Key())
}

// retireForPair records that the new pairings have been aired, once they have.
func (k *keeper) retireForPair(ctx context.Context) error {
	var pair string
	var generation uint32
	k.feed.plan(func(p *planner) {
		if k.feed.trouble == nil && p.pairMayRetire() {
			pair, generation = p.pair, p.senders.newest().Number
		}
	})
	if pair == "" || generation == k.retired {
		return nil
	}
	err := k.update(ctx, func(tx *store.Tx) error { return operator.RetireSendersOf(tx, pair, generation) })
	if err != nil {
		return err
	}
	if k.retired = generation; k.mayNotUpdate {
		k.feed.log.Warn("the new sender key has been announced, but this scrambler may not write that into the head-end, so the pair keeps the old one too",
			"generation", generation, fault.RetireSenders.Attr())
	}
	return nil
}
