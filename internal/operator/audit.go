package operator

import (
	"context"
	"fmt"
	"strings"

	"github.com/keyladder/keyladder/internal/message/fault"
	"github.com/keyladder/keyladder/internal/operator/store"
	"github.com/keyladder/keyladder/klad"
)

// A LogFilter chooses entries. With a chip, they are the history of its card.
type LogFilter = store.LogFilter

// EachEntry visits up to limit entries of the log, or all that the filter takes for 0.
func (h *Headend) EachEntry(ctx context.Context, filter LogFilter, limit int, visit func(Entry) error) error {
	if filter.Chip != "" {
		chip, err := klad.ParseChipID(filter.Chip)
		if err != nil {
			return fault.Invalid(err)
		}
		filter.Chip = chip.String()
	}
	return h.Read(ctx, func(tx *store.Tx) error { return tx.EachEntry(filter, limit, visit) })
}

// A LogPage is a part of the log.
type LogPage struct {
	Entries []Entry `json:"entries"`
	Next    int64   `json:"next,omitempty"` // the After of the next page, or 0 on the last
}

// Log returns a page of the log. A limit of 0 means DefaultPage.
func (h *Headend) Log(ctx context.Context, filter LogFilter, limit int) (page LogPage, err error) {
	if limit, err = pageSize(limit); err != nil {
		return page, err
	}
	page.Entries = []Entry{}
	err = h.EachEntry(ctx, filter, limit+1, func(e Entry) error {
		if len(page.Entries) == limit {
			page.Next = page.Entries[limit-1].Number
		} else {
			page.Entries = append(page.Entries, e)
		}
		return nil
	})
	return page, err
}

// Verified describes a log whose chain is whole.
type Verified struct {
	Entries int64  `json:"entries"`
	Hash    string `json:"hash"`
}

// VerifyLog checks every link of the log. If a hash from an earlier check is
// given, the chain must also pass through it.
func (h *Headend) VerifyLog(ctx context.Context, earlier string) (verified Verified, err error) {
	err = h.Read(ctx, func(tx *store.Tx) error {
		met := earlier == ""
		entries, head, err := tx.VerifyLog(func(link store.Hash) { met = met || strings.EqualFold(link.String(), earlier) })
		if err == nil && !met {
			err = fmt.Errorf("the log does not pass through the hash %s: it has been written anew, or restored from an older backup", earlier)
		}
		verified = Verified{entries, head.String()}
		return err
	})
	return verified, err
}
