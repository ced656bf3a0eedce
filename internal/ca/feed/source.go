package feed

import (
	"context"
	"errors"

	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/message/fault"
	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/internal/operator/store"
)

// A connection connects when it is needed, and anew after any failure.
type connection struct {
	location string
	options  store.Options
	db       *store.DB
}

func (c *connection) use(ctx context.Context, work func(*store.DB) error) (err error) {
	if c.db == nil {
		if c.db, err = store.Open(ctx, store.Headend, c.location, c.options); err != nil {
			return err
		}
	}
	if err = work(c.db); err != nil {
		c.disconnect()
	}
	return err
}

func (c *connection) view(ctx context.Context, read func(*store.Tx) error) error {
	return c.use(ctx, func(db *store.DB) error { return db.View(ctx, read) })
}

func (c *connection) disconnect() {
	if c.db != nil {
		c.db.Close()
		c.db = nil
	}
}

// A source reads snapshots, and refuses one that is behind the last.
type source struct {
	connection
	latest *snapshot
	floor  operator.Mark
}

// open reads the first snapshot, which the mark beside the key file vouches for.
func (s *source) open(ctx context.Context) error {
	err := s.use(ctx, func(db *store.DB) (err error) {
		s.floor, err = operator.ReadMarkOf(ctx, db)
		return err
	})
	if err != nil {
		return err
	}
	return s.refresh(ctx)
}

func (s *source) refresh(ctx context.Context) error {
	// A database that comes back may be a backup, in which a revision means something else.
	known := s.latest
	if s.db == nil {
		known = nil
	}
	return s.view(ctx, func(tx *store.Tx) error {
		if known != nil && tx.Revision() == known.Mark.Revision {
			return nil
		}
		keys, err := operator.ReadKeys(tx)
		if err != nil {
			return err
		}
		if err := s.check(tx, keys); err != nil {
			return err
		}
		next, err := loadSnapshot(tx, keys, known)
		if err == nil {
			s.latest, s.floor = next, keys.Mark
		}
		return err
	})
}

func (s *source) check(tx *store.Tx, keys *operator.Keys) error {
	switch {
	case s.latest == nil:
	case keys.ID != s.latest.ID:
		return errors.New("another head-end has taken its place; restart the scrambler to use that one")
	case contradicts(keys, s.latest.Keys):
		return fault.RekeyAfterRestore.Mends(operator.ErrGoneBack)
	}
	return keys.CheckMark(tx, s.floor)
}

// contradicts finds a database that went back and on again between two looks: an
// epoch or a generation that was known has another key.
func contradicts(keys, known *operator.Keys) bool {
	sender := known.Newest()
	for _, g := range keys.Generations {
		if g.Number == sender.Number && g.Sender != nil && g.Sender.Key() != sender.Sender.Key() {
			return true
		}
	}
	newest := map[uint16]store.Rotation{}
	for _, p := range known.Packages {
		newest[p.ID] = p.Newest()
	}
	for _, p := range keys.Packages {
		for _, r := range p.Rotations {
			if before := newest[p.ID].Key; r.Key.ID == before.ID && r.Key != before {
				return true
			}
		}
	}
	return false
}

func (s *source) pairingsBelow(ctx context.Context, end emm.CardNumber) (next page, err error) {
	err = s.view(ctx, func(tx *store.Tx) error {
		next, err = readPage(tx, s.latest.FirstValidCard(), end)
		return err
	})
	return next, err
}
