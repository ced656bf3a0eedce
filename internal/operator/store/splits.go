package store

import (
	"crypto/sha256"
	"database/sql"
	"encoding/json"

	"github.com/keyladder/keyladder/ecm"
	"github.com/keyladder/keyladder/internal/operator/split"
)

// A split is in JSON. Of a share only the digest is kept, by which it is known when it leaks.
var _ = Headend.extend(addition{name: "splits", schema: `
CREATE TABLE splits (
	package BIGINT NOT NULL,
	epoch   BIGINT NOT NULL,
	split   TEXT NOT NULL,
	PRIMARY KEY (package, epoch)
) CLUSTERED;
CREATE TABLE shares (
	digest  BYTES PRIMARY KEY,
	package BIGINT NOT NULL,
	epoch   BIGINT NOT NULL,
	share   BIGINT NOT NULL
)`})

const selectSplits = `SELECT package, epoch, split FROM splits `

func scanSplit(rows *sql.Rows) (order split.Order, err error) {
	var text []byte
	if err := rows.Scan(&order.From.Package, &order.From.Epoch, &text); err != nil {
		return order, err
	}
	err = json.Unmarshal(text, &order.Split)
	return order, err
}

// Splits returns all orders to split keys.
func (tx *Tx) Splits() (split.Orders, error) {
	if !tx.Upgraded() {
		return nil, nil
	}
	return collect(tx, scanSplit, selectSplits+`ORDER BY package, epoch`)
}

// SplitInForce returns the last order for a package, which is the zero one if there is none.
func (tx *Tx) SplitInForce(id uint16) (split.Order, error) {
	last, err := collect(tx, scanSplit, selectSplits+`WHERE package = ? ORDER BY epoch DESC LIMIT 1`, int64(id))
	if len(last) == 0 {
		return split.Order{}, err
	}
	return last[0], err
}

// AddSplit adds an order.
func (tx *Tx) AddSplit(order split.Order) error {
	text, err := json.Marshal(order.Split)
	if err != nil {
		return err
	}
	return tx.exec(`INSERT INTO splits VALUES (?, ?, ?)`, int64(order.From.Package), int64(order.From.Epoch), string(text))
}

// A Share says which part of which key a secret is.
type Share struct {
	Of     ecm.KeyID
	Number int
}

// AddShares makes the shares of a key known to [Tx.FindShare].
func (tx *Tx) AddShares(of ecm.KeyID, shares []ecm.PackageKey) error {
	for number, share := range shares {
		digest := sha256.Sum256(share.Secret[:])
		if err := tx.exec(`INSERT INTO shares VALUES (?, ?, ?, ?)`, digest[:], int64(of.Package), int64(of.Epoch), number); err != nil {
			return err
		}
	}
	return nil
}

// FindShare returns the share that a secret is, or none.
func (tx *Tx) FindShare(secret []byte) ([]Share, error) {
	digest := sha256.Sum256(secret)
	return collect(tx, func(rows *sql.Rows) (s Share, err error) {
		err = rows.Scan(&s.Of.Package, &s.Of.Epoch, &s.Number)
		return s, err
	}, `SELECT package, epoch, share FROM shares WHERE digest = ?`, digest[:])
}
