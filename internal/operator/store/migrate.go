package store

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// ErrReadOnly matches the error of a change that the user's rights do not allow.
var ErrReadOnly = errors.New("the store may only be read")

// A version takes the schema one step on. Released ones never change.
type version []addition

// An addition is what one feature brings to a version. It adds tables and leaves
// those of earlier versions as they are, so that one reader serves both.
type addition struct {
	name   string
	schema string
	// fill, if there is one, runs once all tables of the version exist. In a
	// new store it finds them empty.
	fill func(*Tx) error
}

// extend adds to the newest version. Each feature calls it from its own file.
func (k *Kind) extend(a addition) *Kind {
	newest := &k.versions[len(k.versions)-1]
	*newest = append(*newest, a)
	slices.SortFunc(*newest, func(a, b addition) int { return strings.Compare(a.name, b.name) })
	return k
}

// Upgraded reports whether the store has this program's schema. It is false only
// in a view of an older store that no writer has opened yet.
func (tx *Tx) Upgraded() bool { return tx.version == len(tx.db.kind.versions) }

// migrate brings the schema to the newest version. It runs as a writer, after the
// label has been read, so of several programs only the first finds work to do.
func (tx *Tx) migrate() error {
	if tx.Upgraded() {
		return nil
	}
	known, err := tx.tables()
	if err != nil {
		return err
	}
	for _, next := range tx.db.kind.versions[tx.version:] {
		if err := tx.apply(next); err != nil {
			return fmt.Errorf("cannot bring the schema to version %d: %w", len(tx.db.kind.versions), err)
		}
	}
	added, err := tx.tablesBesides(known)
	if err != nil {
		return err
	}
	return tx.db.engine.share(tx, added)
}

func (tx *Tx) apply(next version) error {
	for _, a := range next {
		if err := tx.define(a.schema); err != nil {
			return err
		}
	}
	tx.version++
	for _, a := range next {
		if a.fill == nil {
			continue
		}
		if err := a.fill(tx); err != nil {
			return err
		}
	}
	return tx.exec(`UPDATE keyladder SET version = ?`, tx.version)
}

func (tx *Tx) define(schema string) error {
	for statement := range strings.SplitSeq(tx.db.engine.types().Replace(schema), ";") {
		if _, err := tx.sql.ExecContext(tx.ctx, statement); err != nil {
			return tx.db.explain(err)
		}
	}
	return nil
}

// tables lists the tables of the folder's database or of the schema, by name.
func (tx *Tx) tables() ([]string, error) {
	return collect(tx, scanValue[string], tx.db.engine.listTables())
}

func (tx *Tx) tablesBesides(known []string) ([]string, error) {
	all, err := tx.tables()
	return slices.DeleteFunc(all, func(table string) bool { return slices.Contains(known, table) }), err
}
