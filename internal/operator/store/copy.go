package store

import (
	"cmp"
	"database/sql"
	"strings"
)

// copyAll makes the tables of another store's version, and fills them with its rows.
// It asks the database for the tables, so a feature that adds one has nothing to do here.
func (tx *Tx) copyAll(from *Tx) error {
	foreign, err := tx.tables()
	if err != nil {
		return err
	}
	schemas := []string{commonSchema}
	for _, v := range tx.db.kind.versions[:from.version] {
		for _, a := range v {
			schemas = append(schemas, a.schema)
		}
	}
	if err := tx.define(strings.Join(schemas, ";")); err != nil {
		return err
	}
	own, err := tx.tablesBesides(foreign)
	for i := 0; err == nil && i < len(own); i++ {
		err = tx.copyTable(from, own[i])
	}
	return err
}

func (tx *Tx) copyTable(from *Tx, table string) error {
	if err := tx.define(`DELETE FROM ` + table); err != nil { // a schema may come with rows
		return err
	}
	rows, err := from.sql.QueryContext(from.ctx, `SELECT * FROM `+table)
	if err != nil {
		return from.db.explain(err)
	}
	defer rows.Close()
	columns, err := rows.Columns()
	if err != nil {
		return from.db.explain(err)
	}
	var batch [][]any
	flush := func() error {
		defer func() { batch = batch[:0] }()
		return inBatches(batch, `INSERT INTO `+table+` VALUES %s`, "(?"+strings.Repeat(",?", len(columns)-1)+")", func(row []any) []any { return row }, tx.exec)
	}
	for rows.Next() {
		row, err := scanAnything(rows, len(columns))
		if err != nil {
			return from.db.explain(err)
		}
		if batch = append(batch, row); len(batch) == rowsPerStatement {
			if err := flush(); err != nil {
				return err
			}
		}
	}
	return cmp.Or(from.db.explain(rows.Err()), flush())
}

func scanAnything(rows *sql.Rows, columns int) ([]any, error) {
	row, places := make([]any, columns), make([]any, columns)
	for i := range row {
		places[i] = &row[i]
	}
	err := rows.Scan(places...)
	for i, value := range row {
		if data, ok := value.([]byte); ok {
			row[i] = blob(data)
		}
	}
	return row, err
}
