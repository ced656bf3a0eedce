package operator

import (
	"context"
	"time"

	"github.com/keyladder/keyladder/internal/message/human"
	"github.com/keyladder/keyladder/internal/operator/store"
)

// A Warning is something in the records that waits for the operator.
type Warning struct {
	Kind  string    `json:"kind"`
	Count int       `json:"count"`
	Since time.Time `json:"since,omitzero"` // where it is known
	Text  string    `json:"text"`
}

// Warnings returns what needs attention. While nothing does, it counts no cards.
func (h *Headend) Warnings(ctx context.Context) (warnings []Warning, err error) {
	err = h.view(ctx, func(tx *store.Tx, s *state) error {
		overdue, err := tx.Overdue()
		if err != nil {
			return err
		}
		withdrawn, err := tx.CountCards(0, s.firstValidCard())
		if err != nil {
			return err
		}
		suspect, err := s.suspect(tx)
		if err != nil {
			return err
		}
		unconfirmed := 0
		if s.ListNumber == 0 { // no import has followed the last change of authority
			if unconfirmed, err = tx.CountChips(store.Unconfirmed); err != nil {
				return err
			}
		}
		warnings = []Warning{}
		add := func(kind string, count int, since time.Time, text, noun string) {
			if count > 0 {
				warnings = append(warnings, Warning{kind, count, since, text + ": " + human.Counted(count, noun)})
			}
		}
		add("overdue-ends", overdue.Ends, overdue.Since, "past the end, and still on air", "subscription")
		add("overdue-starts", overdue.Starts, overdue.Since, "past the start, and not yet on air", "subscription")
		add("withdrawn-cards", withdrawn, time.Time{}, "withdrawn after a breach, and not yet replaced", "card")
		add("unconfirmed-chips", unconfirmed, time.Time{}, "not yet confirmed by the authority's new key", "chip")
		add("suspect-cards", suspect.SuspectCards, time.Time{}, "made from secrets older than the authority's new key", "card")
		return nil
	})
	if err != nil {
		return nil, err
	}
	goneBack, err := h.hasGoneBack(ctx)
	if goneBack {
		warnings = append(warnings, Warning{Kind: "gone-back", Count: 1, Text: ErrGoneBack.Error()})
	}
	return warnings, err
}
