package feed

import (
	"context"
	"errors"

	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/internal/operator/store"
)

// A snapshot is what a scrambler needs of a head-end at one moment. It never changes.
type snapshot struct {
	*operator.Keys
	revision    int64
	members     map[uint16]membersAt
	newestCards []store.Card // the first page of pairings
}

type membersAt struct {
	store.Members
	revision int64
}

// small reports whether all pairings are in memory.
func (s *snapshot) small() bool { return len(s.newestCards) < store.PageSize }

// A source reads snapshots, and connects anew after any failure.
type source struct {
	location string
	options  store.Options
	db       *store.DB
	latest   *snapshot
}

func (s *source) view(ctx context.Context, read func(*store.Tx) error) (err error) {
	if s.db == nil {
		if s.db, err = store.Open(ctx, store.Headend, s.location, s.options); err != nil {
			return err
		}
	}
	if err = s.db.View(ctx, read); err != nil {
		s.disconnect()
	}
	return err
}

func (s *source) disconnect() {
	if s.db != nil {
		s.db.Close()
		s.db = nil
	}
}

func (s *source) refresh(ctx context.Context) error {
	// A database that comes back may be a backup, in which a revision means something else.
	known := s.latest
	if s.db == nil || known == nil {
		known = &snapshot{}
	}
	return s.view(ctx, func(tx *store.Tx) error {
		if tx.Revision() == known.revision {
			return nil
		}
		next, err := loadSnapshot(tx, known)
		if err != nil {
			return err
		}
		if s.latest != nil && next.ID != s.latest.ID {
			return errors.New("another head-end has taken its place; restart the scrambler to use that one")
		}
		s.latest = next
		return nil
	})
}

func loadSnapshot(tx *store.Tx, known *snapshot) (*snapshot, error) {
	keys, err := operator.ReadKeys(tx)
	if err != nil {
		return nil, err
	}
	s := &snapshot{Keys: keys, revision: tx.Revision(), members: map[uint16]membersAt{}}
	for _, p := range s.Packages {
		members, ok := known.members[p.ID]
		if !ok || members.revision != p.Revision {
			members.revision = p.Revision
			if members.Members, err = tx.Members(p.ID); err != nil {
				return nil, err
			}
		}
		s.members[p.ID] = members
	}
	s.newestCards, err = tx.NewestCards(s.FirstValidCard(), s.NextCard)
	return s, err
}

func (s *source) pairingsBelow(ctx context.Context, end emm.CardNumber) (next page, err error) {
	err = s.view(ctx, func(tx *store.Tx) error {
		cards, err := tx.NewestCards(s.latest.FirstValidCard(), end)
		next = pageOf(cards)
		return err
	})
	return next, err
}

func pageOf(cards []store.Card) page {
	p := page{sections: make([][]byte, len(cards))}
	for i, card := range cards {
		p.sections[i] = card.Pairing
	}
	if len(cards) == store.PageSize {
		p.continuesBelow = cards[len(cards)-1].Number
	}
	return p
}
