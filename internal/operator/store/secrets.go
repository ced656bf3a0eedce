package store

import (
	"bytes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/sha256"
	"database/sql"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/crypto/chacha20poly1305"

	"github.com/keyladder/keyladder/internal/format/keyfile"
	"github.com/keyladder/keyladder/internal/message/fault"
	"github.com/keyladder/keyladder/klad"
)

const keyFileKind keyfile.Kind = "store key"

// A storeKey is made from the contents of a key file.
type storeKey struct {
	check []byte // public: it tells the database's key file from any other
	aead  cipher.AEAD
}

func newStoreKey(secret []byte) (*storeKey, error) {
	derived, err := hkdf.Key(sha256.New, secret, nil, "keyladder/1 store", chacha20poly1305.KeySize+8)
	if err != nil {
		return nil, err
	}
	aead, err := chacha20poly1305.NewX(derived[:chacha20poly1305.KeySize])
	return &storeKey{check: derived[chacha20poly1305.KeySize:], aead: aead}, err
}

func readKey(path string) (*storeKey, error) {
	secret, err := keyfile.Read(path, keyFileKind)
	if err != nil {
		return nil, err
	}
	if len(secret) != len(klad.Secret{}) {
		return nil, fmt.Errorf("%s: the key is damaged; restore it from a backup", path)
	}
	return newStoreKey(secret)
}

// drawKey writes a new key file at the path that place gives for it.
func drawKey(place func(*storeKey) string) (*storeKey, error) {
	secret := klad.NewSecret()
	key, err := newStoreKey(secret[:])
	if err != nil {
		return nil, err
	}
	return key, keyfile.Create(place(key), keyfile.Encode(keyFileKind, secret[:]), keyfile.Secret)
}

func (db *DB) locateKey(id []byte) (err error) {
	if db.keyPath == "" {
		db.keyPath, err = db.engine.defaultKeyFile(id)
	}
	return err
}

func (tx *Tx) createKey(id []byte) (err error) {
	db := tx.db
	if err := db.locateKey(id); err != nil {
		return err
	}
	if err := os.MkdirAll(filepath.Dir(db.keyPath), 0o700); err != nil {
		return err
	}
	if tx.key, err = readKey(db.keyPath); errors.Is(err, fs.ErrNotExist) {
		tx.key, err = drawKey(func(*storeKey) string { return db.keyPath })
	}
	return err
}

// pendingPath is where a new key waits until the database has moved to it.
func (db *DB) pendingPath(check []byte) string { return fmt.Sprintf("%s.%x", db.keyPath, check) }

// oldKeyPath is where a key that has been replaced is kept.
func (db *DB) oldKeyPath(check []byte) string { return fmt.Sprintf("%s.old-%x", db.keyPath, check) }

// loadKey finds the key that the database is sealed under.
func (tx *Tx) loadKey(id, check []byte) error {
	db := tx.db
	if tx.key = db.key.Load(); tx.key != nil && bytes.Equal(tx.key.check, check) {
		return nil
	}
	if err := db.locateKey(id); err != nil {
		return err
	}
	key, err := readKey(db.pendingPath(check))
	if err != nil {
		key, err = readKey(db.keyPath)
	}
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return fault.FindKeyFile.Mends(fmt.Errorf("the key file %s is missing", db.keyPath))
	case err != nil:
		return err
	case !bytes.Equal(key.check, check):
		return fault.FindKeyFile.Mends(fmt.Errorf("%s is not the key file of %s %s, or has been replaced by a newer one", db.keyPath, db.kind.name, db.engine))
	}
	tx.key = key
	db.key.Store(key)
	return nil
}

// settleKey completes ReplaceKey, also for a program that was killed just after its commit.
func (db *DB) settleKey(key *storeKey) error {
	if err := os.Rename(db.pendingPath(key.check), db.keyPath); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("the database has moved to a new key file, which cannot be put in its place: %w; rename it yourself", err)
	}
	return nil
}

// ReplaceKey seals every secret under a new key, which takes the place of the
// key file when the transaction commits. A copy of the old file is kept beside
// it, since earlier backups need it.
func (tx *Tx) ReplaceKey() error {
	secrets, err := tx.Secrets()
	if err != nil {
		return err
	}
	if err := tx.db.keepOldKey(tx.key); err != nil {
		return err
	}
	key, err := drawKey(func(key *storeKey) string { return tx.db.pendingPath(key.check) })
	if err != nil {
		return err
	}
	tx.key = key
	for name, secret := range secrets {
		if err := tx.PutSecret(name, secret); err != nil {
			return err
		}
	}
	return tx.exec(`UPDATE keyladder SET key_check = ?`, key.check)
}

func (db *DB) keepOldKey(key *storeKey) error {
	if err := db.settleKey(key); err != nil {
		return err
	}
	old, err := os.ReadFile(db.keyPath)
	if err != nil {
		return err
	}
	if err := keyfile.Create(db.oldKeyPath(key.check), old, keyfile.Secret); !errors.Is(err, fs.ErrExist) {
		return err
	}
	return nil
}

// PutSecret seals a secret, and binds it to its name.
func (tx *Tx) PutSecret(name string, secret klad.Secret) error {
	sealed := tx.Seal(name, secret[:])
	return tx.exec(`INSERT INTO secrets VALUES (?, ?) ON CONFLICT (name) DO UPDATE SET sealed = excluded.sealed`, name, sealed)
}

// DeleteSecret forgets a secret.
func (tx *Tx) DeleteSecret(name string) error {
	return tx.exec(`DELETE FROM secrets WHERE name = ?`, name)
}

// Secrets are the secrets of a store, by name.
type Secrets map[string]klad.Secret

// Get returns a secret that must exist.
func (s Secrets) Get(name string) (klad.Secret, error) {
	secret, ok := s[name]
	if !ok {
		return secret, fmt.Errorf("the secret %q is missing from the database; restore it from a backup", name)
	}
	return secret, nil
}

// Secrets opens all secrets. There are few: none is kept for a single card.
func (tx *Tx) Secrets() (Secrets, error) {
	secrets := Secrets{}
	_, err := collect(tx, func(rows *sql.Rows) (name string, err error) {
		var sealed []byte
		if err := rows.Scan(&name, &sealed); err != nil {
			return name, err
		}
		secrets[name], err = tx.unseal(name, sealed)
		return name, err
	}, `SELECT name, sealed FROM secrets`)
	return secrets, err
}

func (tx *Tx) unseal(name string, sealed []byte) (klad.Secret, error) {
	if secret, ok := tx.Unseal(name, sealed); ok && len(secret) == len(klad.Secret{}) {
		return klad.Secret(secret), nil
	}
	return klad.Secret{}, fmt.Errorf("the secret %q is damaged; restore the database from a backup", name)
}
