package feed

import (
	"iter"

	"github.com/keyladder/keyladder/ecm"
	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/klad"
)

// An epoch is one key of a package, with the EMMs that carry it. Cards that are
// entitled later get small EMMs of their own, until one cover of all is cheaper.
type epoch struct {
	key      ecm.PackageKey
	members  membersAt
	sections map[klad.SenderKey][][]byte // by signer: during a re-key, cards are paired with either
	cover    int                         // bytes, when last sealed for all members
	added    int                         // bytes since then
}

func (e *epoch) sealed() bool { return e.sections != nil }

// update seals the key for whoever lacks it, and returns those EMMs.
func (e *epoch) update(s *snapshot, senders []operator.Generation) (fresh [][]byte) {
	members, first := s.members[e.key.ID.Package], !e.sealed()
	var newcomers, everyone []*emm.CardSet
	if !first {
		newcomers = s.cardSets(members.Without(e.members.Members))
	}
	e.members = members
	before, compact := e.sections, e.added > e.cover/4
	e.sections = map[klad.SenderKey][][]byte{}
	for _, g := range senders {
		supplement := e.seal(s, g.Sender, newcomers)
		sections, known := before[g.Sender.Key()]
		if known && !compact {
			sections = append(sections, supplement...)
			e.added += size(supplement)
		} else {
			if everyone == nil {
				everyone = s.cardSets(members.Without(nil))
			}
			sections = e.seal(s, g.Sender, everyone)
			e.cover, e.added = size(sections), 0
		}
		if e.sections[g.Sender.Key()] = sections; first {
			supplement = sections
		}
		fresh = append(fresh, supplement...)
	}
	return fresh
}

func (e *epoch) seal(s *snapshot, sender *klad.Sender, sets []*emm.CardSet) (sections [][]byte) {
	for i, set := range sets {
		if set != nil {
			sections = append(sections, s.Generations[i].Issuer.SealPackageKey(sender, e.key, set)...)
		}
	}
	return sections
}

func (e *epoch) appendSections(all [][]byte, senders []operator.Generation) [][]byte {
	for _, g := range senders {
		all = append(all, e.sections[g.Sender.Key()]...)
	}
	return all
}

// cardSets sorts valid cards by the generation that issued them.
func (s *snapshot) cardSets(cards iter.Seq[emm.CardNumber]) []*emm.CardSet {
	sets := make([]*emm.CardSet, len(s.Generations))
	for card := range cards {
		if card < s.FirstValidCard() || card >= s.NextCard {
			continue
		}
		i := s.GenerationOf(card)
		if sets[i] == nil {
			sets[i] = new(emm.CardSet)
		}
		sets[i].Add(card)
	}
	return sets
}
