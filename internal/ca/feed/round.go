package feed

import (
	"math/rand/v2"
	"slices"

	"github.com/keyladder/keyladder/ecm"
	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/internal/operator/variant"
	"github.com/keyladder/keyladder/klad"
)

// tracedService returns the service to send in variants, or 0.
func (p *planner) tracedService() uint16 {
	if p.head.Trace == nil {
		return 0
	}
	return p.head.Trace.Service
}

func (p *planner) warnOfTrace(service uint16) {
	if p.remote && service != 0 && service != p.air.Traced {
		p.log.Warn("a scrambler that asks by SimulCrypt cannot send variants, so the trace of this service gets no rounds from it", "service", service)
	}
}

// roundOffset keeps a scrambler that restarts from playing the same rounds again. It
// is even, so that a round has the parity of its period.
func roundOffset(pair string) uint32 {
	if pair != "" {
		return 0 // both count the same periods, and never go back
	}
	return rand.Uint32() &^ 1
}

// BeginRound implements [ca.Tracer].
func (f *Feed) BeginRound(services []uint16, period ca.Period) ca.Round {
	layout := f.keys().Trace
	if layout == nil {
		return nil
	}
	r := &round{feed: f, services: services, layout: layout, number: variant.RoundOf(layout.Number, f.roundOffset+period.Number)}
	r.algorithm, r.signers = period.Algorithm, f.air.Load().signers.of([]ca.Period{period})
	if r.algorithm == klad.CSA48 {
		r.algorithm = klad.CSA // one copy is known plaintext for the other's key
	}
	// Only our own senders go into h, since the head-end must work out each word to know it when it leaks.
	for _, signer := range r.signers {
		r.senders = append(r.senders, signer.Key())
	}
	r.senders = klad.SortSenders(r.senders)
	return r
}

func (f *Feed) keys() *operator.Keys {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.planner.head.Keys
}

// A round keeps its sections until what they are made from changes.
type round struct {
	feed      *Feed
	services  []uint16
	layout    *variant.Layout
	number    variant.Round
	algorithm klad.Algorithm
	signers   signers
	senders   []klad.SenderKey

	keys, ecms [][]byte
	nextCard   emm.CardNumber
	air        *onAir
}

func (r *round) leak(which int) variant.Leak { return variant.Leak{Round: r.number, Variant: which} }

func (r *round) Variants() (periods [2]ca.Period) {
	for which := range periods {
		periods[which] = ca.Period{Number: uint32(r.number), Algorithm: r.algorithm, Seed: r.layout.Dealer.Seed(r.leak(which)), Senders: r.senders}
	}
	return periods
}

func (r *round) Keys() ([][]byte, error) {
	head := r.feed.keys()
	if r.nextCard == head.NextCard {
		return r.keys, nil
	}
	set, err := emm.MarshalSenderKeys(r.feed.id, r.senders)
	if err != nil {
		return nil, err
	}
	keys, groups := [][]byte{set}, r.groups()
	for i, g := range head.Generations {
		issued := emm.CardRange{First: g.FirstCard, Last: head.NextCard - 1}
		if i+1 < len(head.Generations) {
			issued.Last = head.Generations[i+1].FirstCard - 1
		}
		sections, err := g.Issuer.SealTraceKeys(uint32(r.number), issued, groups)
		if err != nil {
			return nil, err
		}
		keys = append(keys, sections...)
	}
	r.keys, r.nextCard = keys, head.NextCard
	return keys, nil
}

func (r *round) groups() (groups []emm.TraceGroup) {
	deal := r.layout.Dealer.Deal(r.number)
	for _, cards := range r.layout.Groups {
		groups = append(groups, emm.TraceGroup{Cards: cards, Secret: r.layout.Dealer.TraceKey(r.leak(deal.VariantOf(cards))).Secret})
	}
	return groups
}

func (r *round) ECMs() ([][]byte, error) {
	air := r.feed.air.Load()
	if r.air == air {
		return r.ecms, nil
	}
	var ecms [][]byte
	set, packageKeys := ecm.SenderSetIDOf(r.senders), air.keysFor(r.services, roomBeside(r.signers))
	for which, period := range r.Variants() {
		bound := slices.Clone(packageKeys)
		for i, key := range bound {
			bound[i] = r.layout.Dealer.TraceKey(r.leak(which)).Bind(key)
		}
		header := ecm.Header{Toggle: which == 1, Headend: r.feed.id, Period: period.Number, Algorithm: r.algorithm, SenderSets: [2]ecm.SenderSetID{set, set}}
		section, err := ecm.SealSigned(header, ecm.Seeds{period.Seed, period.Seed}, bound, r.signers...)
		if err != nil {
			return nil, err
		}
		ecms = append(ecms, section)
	}
	r.ecms, r.air = ecms, air
	return ecms, nil
}
