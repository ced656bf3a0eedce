package feed

import (
	"bytes"
	"iter"
	"slices"

	"github.com/keyladder/keyladder/ecm"
	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/internal/operator/store"
)

const blockBytes = operator.BlockCards / 8

// A sealer makes package-key EMMs, a block of cards at a time and just as they
// are wanted. So a start is quick, a sale costs one block, and a key always goes
// to the members of that moment.
type sealer struct {
	planner *planner
	version int // changes with the signers
}

// A sealedBlock is kept until one of its ingredients changes.
type sealedBlock struct {
	key      ecm.PackageKey
	members  store.Members
	version  int
	sections [][]byte
}

func (life *packageLife) membersIn(block int) store.Members {
	rest := life.members.Members[min(block*blockBytes, len(life.members.Members)):]
	return rest[:min(blockBytes, len(rest))]
}

func (life *packageLife) hasMembersFrom(block int) bool {
	rest := life.members.Members[min(block*blockBytes, len(life.members.Members)):]
	return slices.ContainsFunc(rest, func(bits byte) bool { return bits != 0 })
}

// blockFrom returns the EMMs of the first block from one on that has any, and the block after that.
func (s *sealer) blockFrom(life *packageLife, key ecm.PackageKey, block int) (sections [][]byte, next int) {
	for ; len(sections) == 0 && block*blockBytes < len(life.members.Members); block++ {
		sections = s.block(life, key, block)
	}
	return sections, block
}

func (s *sealer) block(life *packageLife, key ecm.PackageKey, block int) [][]byte {
	members, kept := life.membersIn(block), life.blocks[block]
	if kept.key == key && kept.version == s.version && bytes.Equal(kept.members, members) {
		return kept.sections
	}
	sections := s.seal(key, func(yield func(emm.CardNumber) bool) {
		for offset := range members.Without(nil) {
			if !yield(emm.CardNumber(block*operator.BlockCards) + offset) {
				return
			}
		}
	})
	if key == life.newest() {
		if life.blocks == nil {
			life.blocks = map[int]sealedBlock{}
		}
		life.blocks[block] = sealedBlock{key, slices.Clone(members), s.version, sections}
	}
	return sections
}

// seal gives a key to the valid ones among some cards: whole, or to each its share.
func (s *sealer) seal(key ecm.PackageKey, cards iter.Seq[emm.CardNumber]) (sections [][]byte) {
	sets := s.planner.head.Splits.For(key.ID)
	for number, share := range sets.Shares(key) {
		sections = append(sections, s.sealShare(share, sets.Holders(number, cards))...)
	}
	return sections
}

func (s *sealer) sealShare(key ecm.PackageKey, cards iter.Seq[emm.CardNumber]) (sections [][]byte) {
	head := s.planner.head
	byIssuer := make([]*emm.CardSet, len(head.Generations))
	for card := range cards {
		if card < head.FirstValidCard() || card >= head.NextCard {
			continue
		}
		i := head.GenerationOf(card)
		if byIssuer[i] == nil {
			byIssuer[i] = new(emm.CardSet)
		}
		byIssuer[i].Add(card)
	}
	for i, set := range byIssuer {
		if set == nil {
			continue
		}
		issuer := head.Generations[i]
		for _, signer := range s.planner.signersFor(issuer) {
			sections = append(sections, issuer.Issuer.SealPackageKey(signer.Sender, key, set)...)
		}
	}
	return sections
}

// all yields the EMMs of the packages' newest keys.
func (s *sealer) all(packages []*packageLife) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for _, life := range packages {
			for block := 0; block*blockBytes < len(life.members.Members); block++ {
				for _, section := range s.block(life, life.newest(), block) {
					if !yield(section) {
						return
					}
				}
			}
		}
	}
}
