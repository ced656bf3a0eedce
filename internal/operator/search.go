package operator

import (
	"context"
	"encoding/base64"
	"encoding/binary"
	"regexp"
	"slices"
	"strings"

	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/message/fault"
	"github.com/keyladder/keyladder/internal/operator/store"
	"github.com/keyladder/keyladder/klad"
)

// The sizes of a page of cards or of log entries.
const (
	DefaultPage = 100
	MaxPage     = 1000
)

// A CardQuery chooses cards by at most one of its first four fields. Letter case is ignored from A to Z.
type CardQuery struct {
	Search    string // the beginning of a chip's id or of a customer reference
	Customer  string // a whole reference
	Package   string // its members now
	Suspended bool

	After string // the Next of the page before
	Limit int    // default: DefaultPage
}

// A CardPage is a part of the answer to a query.
type CardPage struct {
	Cards []Card `json:"cards"`
	Next  string `json:"next,omitempty"` // empty on the last page
}

// A hit is a chip that a query finds, and its place in the answer.
type hit struct {
	chip klad.ChipID
	// rank is empty where the order is that of the chips. Those hits come first.
	rank string
}

func (h hit) cursor() string {
	return base64.RawURLEncoding.EncodeToString(append(h.chip[:], h.rank...))
}

func parseCursor(text string) (*hit, error) {
	if text == "" {
		return nil, nil
	}
	raw, err := base64.RawURLEncoding.DecodeString(text)
	if size := len(klad.ChipID{}); err == nil && len(raw) >= size {
		return &hit{klad.ChipID(raw), string(raw[size:])}, nil
	}
	return nil, errBadCursor
}

var errBadCursor = fault.Invalidf("the cursor is not one that this query gave out")

func pageSize(limit int) (int, error) {
	switch {
	case limit == 0:
		return DefaultPage, nil
	case limit < 0 || limit > MaxPage:
		return 0, fault.Invalidf("a page has from 1 to %d items", MaxPage)
	}
	return limit, nil
}

// FindCards returns a page of the chips that a query chooses.
func (h *Headend) FindCards(ctx context.Context, q CardQuery) (page CardPage, err error) {
	limit, err := pageSize(q.Limit)
	if err != nil {
		return page, err
	}
	after, err := parseCursor(q.After)
	if err != nil {
		return page, err
	}
	err = h.Read(ctx, func(tx *store.Tx) error {
		s, err := loadState(tx)
		if err != nil {
			return err
		}
		hits, err := q.hits(tx, s, after, limit+1)
		if err != nil {
			return err
		}
		if len(hits) > limit {
			hits, page.Next = hits[:limit], hits[limit-1].cursor()
		}
		page.Cards, err = q.describe(tx, s, hits)
		return err
	})
	return page, err
}

func (q CardQuery) describe(tx *store.Tx, s *state, hits []hit) ([]Card, error) {
	var ids []klad.ChipID
	for _, h := range hits {
		if h.rank == "" || !q.beginsChip(h.chip) { // else it was found by its id too
			ids = append(ids, h.chip)
		}
	}
	known, err := tx.Chips(ids)
	if err != nil {
		return nil, err
	}
	chips := make([]store.Chip, len(ids))
	for i, id := range ids {
		chips[i] = known[id]
	}
	return s.describeChips(tx, chips)
}

var chipBeginning = regexp.MustCompile(`^[[:xdigit:]]{0,16}$`)

func (q CardQuery) text() string { return strings.TrimSpace(q.Search + q.Customer) }

func (q CardQuery) beginsChip(chip klad.ChipID) bool {
	return q.Search != "" && strings.HasPrefix(chip.String(), strings.ToLower(q.text()))
}

func (q CardQuery) hits(tx *store.Tx, s *state, after *hit, limit int) (hits []hit, err error) {
	filters := slices.DeleteFunc([]bool{q.Search != "", q.Customer != "", q.Package != "", q.Suspended}, func(set bool) bool { return !set })
	switch {
	case len(filters) > 1:
		return nil, fault.Invalidf("cards are chosen by one thing at a time")
	case q.Package != "":
		return membersAfter(tx, s, q.Package, after, limit)
	case !printable(q.text()):
		return nil, nil
	case after != nil && !printable(after.rank):
		return nil, errBadCursor
	}
	if q.Customer == "" && chipBeginning.MatchString(q.text()) && (after == nil || after.rank == "") {
		if hits, err = q.byChip(tx, after, limit); err != nil {
			return nil, err
		}
	}
	if q.text() == "" || len(hits) == limit {
		return hits, nil
	}
	var last store.Reference
	if after != nil {
		last = store.Reference{Chip: after.chip, Customer: after.rank}
	}
	found, err := tx.FindCustomers(q.text(), q.Customer != "", last, limit-len(hits))
	for _, reference := range found {
		hits = append(hits, hit{reference.Chip, reference.Customer})
	}
	return hits, err
}

func (q CardQuery) byChip(tx *store.Tx, after *hit, limit int) (hits []hit, err error) {
	// Neither can fail, since the text is the beginning of an id.
	first, _ := klad.ParseChipID((q.text() + "0000000000000000")[:16])
	last, _ := klad.ParseChipID((q.text() + "ffffffffffffffff")[:16])
	if after != nil {
		first = after.chip
	}
	chips, err := tx.ChipsBetween(first, last, q.Suspended, limit+1)
	for _, chip := range chips {
		if len(hits) < limit && (after == nil || chip != after.chip) {
			hits = append(hits, hit{chip: chip})
		}
	}
	return hits, err
}

// membersAfter lists the members of a package by card number.
func membersAfter(tx *store.Tx, s *state, name string, after *hit, limit int) (hits []hit, err error) {
	p, err := s.findPackage(name)
	if err != nil {
		return nil, err
	}
	var last emm.CardNumber
	if after != nil {
		if len(after.rank) != 4 {
			return nil, errBadCursor
		}
		last = emm.CardNumber(binary.BigEndian.Uint32([]byte(after.rank)))
	}
	cards, err := tx.MemberCards(p.ID, last, limit)
	for _, card := range cards {
		hits = append(hits, hit{card.Chip, string(binary.BigEndian.AppendUint32(nil, uint32(card.Number)))})
	}
	return hits, err
}
