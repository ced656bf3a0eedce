package feed

import (
	"slices"

	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/klad"
)

// A senderLife is where the head-end's senders stand on this multiplex. A new one
// joins the old in h, so that either pairing works, and the old one leaves when
// all the new pairings have gone out twice, and once on every other running scrambler.
type senderLife struct {
	live []operator.Generation // oldest first; never empty
	// mixed says that a viewer may lack the pairing of the oldest that it could have.
	mixed    bool
	inUse    []klad.SenderKey // in h for the period on air
	pairings *passes          // of the newest, since the last re-key
	// cutOff says that the sender which the viewers had was dropped in an emergency.
	cutOff bool

	set       []klad.SenderKey // of several, which is or was announced
	setPasses *passes
}

func (s *senderLife) newest() operator.Generation { return s.live[len(s.live)-1] }

// unpaired reports whether viewers are dark until their pairing comes.
func (s *senderLife) unpaired() bool { return s.cutOff && len(*s.pairings) == 0 }

func (p *planner) pairingsWeight() int {
	switch {
	case p.senders.unpaired():
		return unpairedWeight
	case p.followsBreach():
		return reissuedWeight
	case len(p.senders.live) > 1:
		return rekeyingWeight
	}
	return pairingsWeight
}

// followsBreach reports whether all cards were withdrawn within the last day. Their
// successors are too many for the lane of fresh cards, and may come without a pairing.
func (p *planner) followsBreach() bool {
	first := p.head.Generations[0]
	return first.Number > 1 && p.drawnAt.Sub(first.Created) < maxFreshAge
}

// setSenders changes the live senders. Past the limit the oldest stays, since most cards have that.
func (p *planner) setSenders(live []operator.Generation) {
	if extra := len(live) - operator.KeptSenders; extra > 0 {
		live = slices.Delete(live, 1, 1+extra)
	}
	p.senders.live = live
	p.senders.mixed = p.senders.mixed && len(live) > 1
	p.sealer.version++
}

func (p *planner) followSenders() {
	s, newest := &p.senders, p.head.Newest()
	if s.newest().Number == newest.Number {
		return
	}
	live := slices.DeleteFunc(slices.Clone(s.live), func(g operator.Generation) bool { return g.Number < p.head.OldestSender })
	for _, g := range p.head.Generations {
		if g.Number > s.newest().Number && g.Sender != nil {
			live = append(live, g)
		}
	}
	s.cutOff = s.unpaired() || s.live[0].Number < p.head.OldestSender
	p.setSenders(live)
	s.pairings = new(passes)
	p.pairings.restart(s.pairings)
	if len(live) > 1 {
		p.log.Info("announcing a new sender key", "generation", newest.Number)
	}
}

func (p *planner) retireSenders() {
	if !p.paired() && p.pairingsAired() {
		p.keepNewestSender()
	}
}

// pairingsAired reports whether the older senders have done their work.
func (p *planner) pairingsAired() bool {
	s := &p.senders
	return len(s.live) > 1 && s.pairings.aired(announcedPasses, &p.carousel) && !slices.ContainsFunc(p.others, p.lacksPairings)
}

func (p *planner) keepNewestSender() {
	p.setSenders([]operator.Generation{p.senders.newest()})
	p.log.Info("the new sender key has been announced, and the old one is retired", "generation", p.senders.newest().Number)
}

func senderKeys(generations []operator.Generation) (keys []klad.SenderKey) {
	for _, g := range generations {
		keys = append(keys, g.Sender.Key())
	}
	return klad.SortSenders(keys)
}

// sendersInH announces a set of several keys before an ECM names it, since a
// crypto-period may be over sooner than an EMM finds room. A card knows a set of
// one from its pairing, and the first set from the opening.
func (p *planner) sendersInH() (keys []klad.SenderKey) {
	s := &p.senders
	keys = senderKeys(s.live)
	if len(keys) == 1 || p.air.Senders == nil || slices.Equal(keys, p.air.Senders) {
		s.set = nil
		p.sets.announce(nil, nil)
		return keys
	}
	if !slices.Equal(keys, s.set) {
		section, _ := emm.MarshalSenderKeys(p.head.ID, keys) // it refuses only none, or too many
		s.set, s.setPasses = keys, new(passes)
		p.sets.announce(section, s.setPasses)
	}
	if s.setPasses.aired(announcedPasses, &p.carousel) {
		return keys
	}
	return p.air.Senders
}

// signersFor returns the senders that must sign a package key for the cards of a
// generation: a card takes it only from one that it is paired with.
func (p *planner) signersFor(issuer operator.Generation) []operator.Generation {
	live := p.senders.live
	for len(live) > 1 && live[0].Number < issuer.Number {
		live = live[1:]
	}
	if p.allHavePreviousPairing() {
		return live[:1]
	}
	return live
}

// allHavePreviousPairing reports whether, in a re-key, every viewer with an older
// card is paired with the old sender. That spares sending each key twice. It holds
// because a fresh card is given both pairings, and no other gets a key under the new.
func (p *planner) allHavePreviousPairing() bool {
	live, all := p.senders.live, p.head.Generations
	if p.senders.mixed || !p.head.hasPrevious || len(live) != 2 || len(all) < 2 {
		return false
	}
	return live[0].Number == all[len(all)-2].Number
}
