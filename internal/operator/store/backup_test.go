package store

import (
	"database/sql"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
)

// contents returns the rows of each table, as sorted text.
func (p place) contents(db *DB) map[string][]string {
	all := map[string][]string{}
	p.must(db.View(p.Context(), func(tx *Tx) error {
		tables, err := tx.tables()
		for i := 0; err == nil && i < len(tables); i++ {
			all[tables[i]], err = collect(tx, rowAsText, `SELECT * FROM `+tables[i])
			slices.Sort(all[tables[i]])
		}
		return err
	}))
	return all
}

func rowAsText(rows *sql.Rows) (string, error) {
	columns, err := rows.Columns()
	if err != nil {
		return "", err
	}
	row, err := scanAnything(rows, len(columns))
	return fmt.Sprintf("%#v", row), err
}

func testBackupOfEveryTable(p place, elsewhere string) {
	p.create()
	next := *Headend
	next.versions = append(slices.Clone(next.versions), version{{schema: `
		CREATE TABLE later (n ROWKEY, name TEXT, data BYTES); INSERT INTO later VALUES (0, NULL, NULL)`}})
	db := p.keep(Open(p.Context(), &next, p.location, p.options))
	p.must(db.Update(p.Context(), func(tx *Tx) (err error) {
		for n := 1; err == nil && n <= 2*rowsPerStatement+1; n++ {
			err = tx.exec(`INSERT INTO later VALUES (?, ?, ?)`, n, "né", make([]byte, n%3))
		}
		return err
	}))
	path := filepath.Join(p.TempDir(), "backup")
	p.must(db.Backup(p.Context(), path))
	backup := p.keep(OpenBackup(p.Context(), &next, path, elsewhere, p.options, false))
	restored := p.keep(CreateFrom(p.Context(), backup, elsewhere, p.options, func(*Tx) error { return nil }))
	if want, got := p.contents(db), p.contents(restored); len(want["later"]) == 0 || !maps.EqualFunc(want, got, slices.Equal) {
		p.Errorf("got %v, want %v", got, want)
	}
}
