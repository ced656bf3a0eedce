package store

import (
	"database/sql"

	"github.com/keyladder/keyladder/klad"
)

// A Certificate is a row of an authority's table of chips in good standing.
type Certificate struct {
	Chip klad.ChipID
	Data []byte
}

func scanCertificate(rows *sql.Rows) (c Certificate, err error) {
	var key int64
	err = rows.Scan(&key, &c.Data)
	c.Chip = chipOfKey(key)
	return c, err
}

// Certificates returns the certificates that those chips have.
func (tx *Tx) Certificates(chips []klad.ChipID) ([]Certificate, error) {
	return collectByChip(tx, scanCertificate, `SELECT chip, certificate FROM certificates WHERE chip IN (%s)`, chips)
}

// EachCertificate visits all certificates in order, a page at a time.
func (tx *Tx) EachCertificate(visit func([]Certificate) error) error {
	return eachPage(tx, scanCertificate, func(c Certificate) klad.ChipID { return c.Chip },
		`SELECT chip, certificate FROM certificates WHERE chip >= ? ORDER BY chip`, visit)
}

// CountCertificates returns the number of certificates.
func (tx *Tx) CountCertificates() (int, error) { return tx.count(`SELECT count(*) FROM certificates`) }

// PutCertificates adds or replaces the certificates of distinct chips.
func (tx *Tx) PutCertificates(certificates []Certificate) error {
	return inBatches(certificates,
		`INSERT INTO certificates VALUES %s ON CONFLICT (chip) DO UPDATE SET certificate = excluded.certificate`, "(?,?)",
		func(c Certificate) []any { return []any{chipKey(c.Chip), c.Data} }, tx.exec)
}

// Revoke moves chips from the certificates to the revocations.
func (tx *Tx) Revoke(chips []klad.ChipID) error {
	if err := inBatches(chips, `DELETE FROM certificates WHERE chip IN (%s)`, "?", chipValue, tx.exec); err != nil {
		return err
	}
	return inBatches(chips, `INSERT INTO revocations VALUES %s ON CONFLICT DO NOTHING`, "(?)", chipValue, tx.exec)
}

// Revocations returns all revoked chips in order.
func (tx *Tx) Revocations() ([]klad.ChipID, error) {
	return collect(tx, scanChipID, `SELECT chip FROM revocations ORDER BY chip`)
}

// ListNumber returns the number of the authority's revocation list.
func (tx *Tx) ListNumber() (number uint64, err error) {
	err = tx.row(`SELECT list_number FROM authority`, &number)
	return number, err
}

// AdvanceList gives the revocation list its next number.
func (tx *Tx) AdvanceList() error {
	return tx.exec(`UPDATE authority SET list_number = list_number + 1`)
}
