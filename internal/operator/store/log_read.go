package store

import (
	"database/sql"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"
)

// blocksPerPage bounds what is read at once to a few megabytes.
const blocksPerPage = 128

// A LogFilter chooses entries. Its zero value takes them all, oldest first.
type LogFilter struct {
	// After is the number of an entry. Only those that follow it in the order asked for are taken.
	After        int64
	NewestFirst  bool
	Since, Until time.Time // Until is left out
	Chip         string
	// These three ignore letter case. A bare name takes the actors api:NAME and NAME as USER too.
	Actor, Action, Package string
}

func (f LogFilter) takes(e Entry) bool {
	matches := func(wanted, text string) bool { return wanted == "" || strings.EqualFold(wanted, text) }
	return f.follows(e.Number) && matches(f.Chip, e.Chip) && f.takesActor(e.Actor) && matches(f.Action, e.Action) && matches(f.Package, e.Package)
}

func (f LogFilter) takesActor(actor string) bool {
	_, token, _ := strings.Cut(actor, ":")
	person, user, _ := strings.Cut(actor, " as ")
	return f.Actor == "" || slices.ContainsFunc([]string{actor, token, person, user}, func(name string) bool { return strings.EqualFold(f.Actor, name) })
}

func (f LogFilter) follows(number int64) bool {
	if f.NewestFirst {
		return f.After == 0 || number < f.After
	}
	return number > f.After
}

// query returns the query for a page of blocks, and all its arguments but the
// last, which is the first_entry to go on from.
func (f LogFilter) query() (query string, args []any) {
	query = `SELECT first_entry, last_entry, at, actor, shelf, entries, hash FROM log WHERE `
	if f.Chip != "" {
		query, args = query+`shelf = ? AND entries LIKE ? AND `, append(args, shelfOf(f.Chip), "%"+f.Chip+"%")
	}
	if !f.Since.IsZero() {
		query, args = query+`at >= ? AND `, append(args, f.Since.UnixMilli())
	}
	if !f.Until.IsZero() {
		query, args = query+`at < ? AND `, append(args, f.Until.UnixMilli())
	}
	order := `first_entry > ? ORDER BY first_entry`
	if f.NewestFirst {
		order = `first_entry < ? ORDER BY first_entry DESC`
	}
	return fmt.Sprintf("%s%s LIMIT %d", query, order, blocksPerPage), args
}

func (f LogFilter) start() int64 {
	switch {
	case !f.NewestFirst:
		return max(f.After, 0) - maxBlockEntries
	case f.After == 0:
		return math.MaxInt64
	}
	return f.After
}

func scanBlock(rows *sql.Rows) (b block, err error) {
	var hash []byte
	err = rows.Scan(&b.first, &b.last, &b.at, &b.actor, &b.shelf, &b.entries, &hash)
	copy(b.hash[:], hash)
	return b, err
}

func (tx *Tx) eachBlock(f LogFilter, visit func(block) error) error {
	query, args := f.query()
	for from := f.start(); ; {
		page, err := collect(tx, scanBlock, query, append(args, from)...)
		if err != nil {
			return err
		}
		for _, b := range page {
			if err := visit(b); err != nil {
				return err
			}
			from = b.first
		}
		if len(page) < blocksPerPage {
			return nil
		}
	}
}

func (b block) unpack() (entries []Entry) {
	e := Entry{Number: b.first, Time: time.UnixMilli(b.at).UTC(), Actor: b.actor, Hash: b.hash.String()}
	for line := range strings.Lines(string(b.entries)) {
		line = strings.TrimSuffix(line, "\n")
		for _, field := range []*string{&e.Action, &e.Chip, &e.Package, &e.Detail, &e.Result} {
			*field, line, _ = strings.Cut(line, "\t")
		}
		entries = append(entries, e)
		e.Number++
	}
	return entries
}

var errEnough = errors.New("enough entries")

// EachEntry visits up to limit entries of the log, or all of them for 0.
func (tx *Tx) EachEntry(f LogFilter, limit int, visit func(Entry) error) error {
	visited := 0
	err := tx.eachBlock(f, func(b block) error {
		entries := b.unpack()
		if f.NewestFirst {
			slices.Reverse(entries)
		}
		for _, e := range entries {
			if !f.takes(e) {
				continue
			}
			if err := visit(e); err != nil {
				return err
			}
			if visited++; visited == limit {
				return errEnough
			}
		}
		return nil
	})
	if errors.Is(err, errEnough) {
		return nil
	}
	return err
}

// VerifyLog follows the chain from the first entry to the sealed head, and shows
// each link to visit. It returns the number of entries and the last hash.
func (tx *Tx) VerifyLog(visit func(Hash)) (entries int64, head Hash, err error) {
	err = tx.eachBlock(LogFilter{}, func(b block) error {
		if b.first != entries+1 {
			return fmt.Errorf("the log has been altered: entry %d is followed by entry %d", entries, b.first)
		}
		if b.digest(head) != b.hash {
			return fmt.Errorf("the log has been altered: the chain breaks at entry %d", b.first)
		}
		entries, head = b.last, b.hash
		visit(head)
		return nil
	})
	if err != nil {
		return entries, head, err
	}
	tail, err := tx.readTail()
	if err == nil && tail.head != head {
		err = fmt.Errorf("the log has been altered: it was cut off after entry %d, or written anew", entries)
	}
	return entries, head, err
}
