package store

import (
	"database/sql"
	"time"
)

// Only hashes of the secrets are kept. A session is a token's stand-in in a browser.
var _ = Headend.extend(addition{name: "tokens", schema: `
CREATE TABLE tokens (
	hash    BYTES PRIMARY KEY,
	name    TEXT NOT NULL UNIQUE,
	role    TEXT NOT NULL,
	created BIGINT NOT NULL
);
CREATE TABLE sessions (
	hash    BYTES PRIMARY KEY,
	token   TEXT NOT NULL,
	expires BIGINT NOT NULL
)`})

// A Token lets a program or a person use the server.
type Token struct {
	Name, Role string
	Created    time.Time
}

const selectTokens = `SELECT name, role, created FROM tokens `

func scanToken(rows *sql.Rows) (t Token, err error) {
	var created int64
	err = rows.Scan(&t.Name, &t.Role, &created)
	t.Created = time.Unix(created, 0).UTC()
	return t, err
}

// Tokens returns all tokens, the oldest first.
func (tx *Tx) Tokens() ([]Token, error) {
	return collect(tx, scanToken, selectTokens+`ORDER BY created, name`)
}

// TokensByHash returns the token whose secret has this hash, or none.
func (tx *Tx) TokensByHash(hash Hash) ([]Token, error) {
	return collect(tx, scanToken, selectTokens+`WHERE hash = ?`, hash[:])
}

// TokensBySession returns the token of a session that has not expired, or none.
func (tx *Tx) TokensBySession(hash Hash) ([]Token, error) {
	return collect(tx, scanToken, selectTokens+`WHERE name = (SELECT token FROM sessions WHERE hash = ? AND expires > ?)`, hash[:], tx.Now().Unix())
}

// AddToken adds a token.
func (tx *Tx) AddToken(hash Hash, name, role string) error {
	return tx.exec(`INSERT INTO tokens VALUES (?, ?, ?, ?)`, hash[:], name, role, tx.Now().Unix())
}

// DeleteToken forgets a token and its sessions.
func (tx *Tx) DeleteToken(name string) error {
	if err := tx.exec(`DELETE FROM sessions WHERE token = ?`, name); err != nil {
		return err
	}
	return tx.exec(`DELETE FROM tokens WHERE name = ?`, name)
}

// AddSession adds a session, and forgets those that have expired.
func (tx *Tx) AddSession(hash Hash, token string, life time.Duration) error {
	if err := tx.exec(`DELETE FROM sessions WHERE expires <= ?`, tx.Now().Unix()); err != nil {
		return err
	}
	return tx.exec(`INSERT INTO sessions VALUES (?, ?, ?)`, hash[:], token, tx.Now().Add(life).Unix())
}

// DeleteSession forgets a session.
func (tx *Tx) DeleteSession(hash Hash) error {
	return tx.exec(`DELETE FROM sessions WHERE hash = ?`, hash[:])
}
