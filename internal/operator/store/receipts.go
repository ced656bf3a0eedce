package store

import (
	"database/sql"
	"time"
)

var _ = Headend.extend(addition{name: "receipts", schema: `
CREATE TABLE receipts (
	id       BYTES PRIMARY KEY,
	request  BYTES NOT NULL,
	outcomes TEXT NOT NULL,
	expires  BIGINT NOT NULL
);
CREATE INDEX receipts_by_expiry ON receipts (expires)`})

// A Receipt says that a request has been carried out, and what it came to.
type Receipt struct {
	ID, Request Hash
	Outcomes    string
}

// Receipts returns the receipt with an id, or none. It first forgets those that have expired.
func (tx *Tx) Receipts(id Hash) ([]Receipt, error) {
	if err := tx.exec(`DELETE FROM receipts WHERE expires <= ?`, tx.Now().Unix()); err != nil {
		return nil, err
	}
	return collect(tx, func(rows *sql.Rows) (Receipt, error) {
		r := Receipt{ID: id}
		var request []byte
		err := rows.Scan(&request, &r.Outcomes)
		copy(r.Request[:], request)
		return r, err
	}, `SELECT request, outcomes FROM receipts WHERE id = ?`, id[:])
}

// AddReceipt keeps a receipt for some time.
func (tx *Tx) AddReceipt(r Receipt, life time.Duration) error {
	return tx.exec(`INSERT INTO receipts VALUES (?, ?, ?, ?)`, r.ID[:], r.Request[:], r.Outcomes, tx.Now().Add(life).Unix())
}
