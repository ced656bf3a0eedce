package store

import (
	"context"
	"database/sql"
	"encoding/binary"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/keyladder/keyladder/klad"
)

// PageSize is the most rows that are held in memory at once.
const PageSize = 4096

// rowsPerStatement saves round trips, while SQLite still binds the values quickly.
const rowsPerStatement = 64

// A Tx is one transaction. It is valid until the function that received it returns.
type Tx struct {
	// Actor is who the log says made the change.
	Actor string

	ctx      context.Context
	db       *DB
	sql      *sql.Tx
	prepared map[string]statement
	key      *storeKey
	version  int
	revision int64
	now      time.Time
	tail     *logTail
	roster   map[int]rosterPage
	written  map[string]int // rows, by their index
	rebuild  []string       // the indexes that have been taken away
}

// Now is the one time of the whole transaction. A writer's is taken once it is its turn.
func (tx *Tx) Now() time.Time { return tx.now }

// Revision differs after every update of the store.
func (tx *Tx) Revision() int64 { return tx.revision }

func (tx *Tx) hasSchema() (bool, error) {
	tables, err := tx.tables()
	return slices.Contains(tables, "keyladder"), err
}

func (tx *Tx) checkVacant() error {
	if exists, err := tx.hasSchema(); err != nil || !exists {
		return err
	}
	return fmt.Errorf("%s already holds %s, whose %w", tx.db.engine, tx.db.kind.indefinite(), ErrTaken)
}

// readLabel runs in every transaction, because another program may upgrade the
// schema or replace the key file while this one has the store open.
func (tx *Tx) readLabel() error {
	var kind string
	var id, check []byte
	if err := tx.row(`SELECT kind, version, id, key_check, revision FROM keyladder`, &kind, &tx.version, &id, &check, &tx.revision); err != nil {
		return err
	}
	db := tx.db
	switch newest := len(db.kind.versions); {
	case kind != db.kind.name || tx.version < 1:
		return db.kind.missing(db.engine)
	case tx.version > newest:
		return fmt.Errorf("%s %s has schema version %d, and this program knows only up to %d; install a newer Keyladder", kind, db.engine, tx.version, newest)
	}
	return tx.loadKey(id, check)
}

// A statement is a query that is ready to run.
type statement interface {
	ExecContext(ctx context.Context, args ...any) (sql.Result, error)
	QueryContext(ctx context.Context, args ...any) (*sql.Rows, error)
}

func (tx *Tx) prepare(query string) (statement, error) {
	if ready := tx.prepared[query]; ready != nil {
		return ready, nil
	}
	ready, err := tx.db.engine.prepare(tx.ctx, tx.sql, query)
	if err != nil {
		return nil, tx.db.explain(err)
	}
	tx.prepared[query] = ready
	return ready, nil
}

func (tx *Tx) exec(query string, args ...any) error {
	statement, err := tx.prepare(query)
	if err != nil {
		return err
	}
	_, err = statement.ExecContext(tx.ctx, args...)
	return tx.db.explain(err)
}

// row reads the only row of a query without arguments.
func (tx *Tx) row(query string, into ...any) error {
	return tx.db.explain(tx.sql.QueryRowContext(tx.ctx, query).Scan(into...))
}

func (tx *Tx) count(query string, args ...any) (n int, err error) {
	err = tx.sql.QueryRowContext(tx.ctx, tx.db.engine.placeholders(query), args...).Scan(&n)
	return n, tx.db.explain(err)
}

// A scanner reads the current row.
type scanner[T any] func(*sql.Rows) (T, error)

func scanValue[T string | int64 | []byte](rows *sql.Rows) (value T, err error) {
	err = rows.Scan(&value)
	return value, err
}

func collect[T any](tx *Tx, scan scanner[T], query string, args ...any) ([]T, error) {
	statement, err := tx.prepare(query)
	if err != nil {
		return nil, err
	}
	rows, err := statement.QueryContext(tx.ctx, args...)
	if err != nil {
		return nil, tx.db.explain(err)
	}
	defer rows.Close()
	var all []T
	for rows.Next() {
		item, err := scan(rows)
		if err != nil {
			return nil, tx.db.explain(err)
		}
		all = append(all, item)
	}
	return all, tx.db.explain(rows.Err())
}

// pageAfter returns the next rows of a table in the order of its chips: the first
// ones if after is nil. The query's one argument is the lowest chip wanted.
func pageAfter[T any](tx *Tx, scan scanner[T], query string, after *klad.ChipID) ([]T, error) {
	from := int64(math.MinInt64)
	if after != nil {
		if from = chipKey(*after); from == math.MaxInt64 {
			return nil, nil
		}
		from++
	}
	return collect(tx, scan, query+` LIMIT ?`, from, PageSize)
}

// eachPage visits every page. No query is open while visit runs, so it may write.
func eachPage[T any](tx *Tx, scan scanner[T], chipOf func(T) klad.ChipID, query string, visit func([]T) error) error {
	for after := (*klad.ChipID)(nil); ; {
		page, err := pageAfter(tx, scan, query, after)
		if err != nil || len(page) == 0 {
			return err
		}
		after = new(chipOf(page[len(page)-1]))
		if err := visit(page); err != nil {
			return err
		}
	}
}

// inBatches runs query for a few items at a time, with its %s replaced by one tuple for each.
func inBatches[T any](items []T, query, tuple string, values func(T) []any, run func(string, ...any) error) error {
	for batch := range slices.Chunk(items, rowsPerStatement) {
		var args []any
		for _, item := range batch {
			args = append(args, values(item)...)
		}
		if err := run(fmt.Sprintf(query, tuple+strings.Repeat(","+tuple, len(batch)-1)), args...); err != nil {
			return err
		}
	}
	return nil
}

// collectByChip runs a query that ends in "chip IN (%s)".
func collectByChip[T any](tx *Tx, scan scanner[T], query string, chips []klad.ChipID) (all []T, err error) {
	err = inBatches(chips, query, "?", chipValue, func(query string, args ...any) error {
		found, err := collect(tx, scan, query, args...)
		all = append(all, found...)
		return err
	})
	return all, err
}

// chipKey keeps the order of ids, in the signed integers that both databases index best.
func chipKey(chip klad.ChipID) int64 { return int64(binary.BigEndian.Uint64(chip[:]) ^ 1<<63) }

func chipOfKey(key int64) (chip klad.ChipID) {
	binary.BigEndian.PutUint64(chip[:], uint64(key)^1<<63)
	return chip
}

func scanChipID(rows *sql.Rows) (klad.ChipID, error) {
	var key int64
	err := rows.Scan(&key)
	return chipOfKey(key), err
}

func chipValue(chip klad.ChipID) []any { return []any{chipKey(chip)} }

// CompareChips is the order in which the store lists chips.
func CompareChips(a, b klad.ChipID) int { return slices.Compare(a[:], b[:]) }

// HasChip reports whether a list in the order of CompareChips holds chip.
func HasChip(sorted []klad.ChipID, chip klad.ChipID) bool {
	_, found := slices.BinarySearchFunc(sorted, chip, CompareChips)
	return found
}

// blob keeps an empty value from being stored as NULL.
func blob(data []byte) []byte {
	if data == nil {
		return []byte{}
	}
	return data
}
