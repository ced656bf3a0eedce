package store

// bulkRows is how many rows a transaction writes under an index before it is
// quicker for SQLite to sort the index anew than to go on filling it in no order.
const bulkRows = 1 << 15

// noteBulk counts rows that are about to be written, and takes their index away
// until the commit once they are many. Readers go on using it meanwhile.
func (tx *Tx) noteBulk(index string, rows int) error {
	before := tx.written[index]
	tx.written[index] += rows
	if _, ok := tx.db.engine.(*sqlite); !ok || before > bulkRows || before+rows <= bulkRows {
		return nil
	}
	definitions, err := collect(tx, scanValue[string], `SELECT sql FROM sqlite_schema WHERE name = ?`, index)
	if err != nil {
		return err
	}
	tx.rebuild = append(tx.rebuild, definitions...)
	return tx.define(`DROP INDEX IF EXISTS ` + index)
}

func (tx *Tx) rebuildIndexes() (err error) {
	for i := 0; err == nil && i < len(tx.rebuild); i++ {
		err = tx.define(tx.rebuild[i])
	}
	return err
}
