// Package authority certifies and revokes the public keys of chips. It never
// sees a chip's secret, so it can be re-keyed while the chips stay as they are.
package authority

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"

	"github.com/keyladder/keyladder/internal/format/keyfile"
	"github.com/keyladder/keyladder/internal/operator/store"
	"github.com/keyladder/keyladder/klad"
)

const publicKeyKind keyfile.Kind = "authority public key"

const secretName = "authority"

// An Authority is an open authority folder.
type Authority struct {
	db  *store.DB
	dir string
	// Progress is told how far a long job has come.
	Progress func(done, total int64)
	// DryRun makes Revoke count the chips, and revoke none.
	DryRun bool
}

// An Opener is Init or Open.
type Opener func(ctx context.Context, dir string, log *slog.Logger) (*Authority, error)

// Init makes an authority in a folder.
func Init(ctx context.Context, dir string, log *slog.Logger) (*Authority, error) {
	return open(ctx, dir, func() (*store.DB, error) {
		return store.Create(ctx, store.Authority, dir, store.Options{Log: log}, func(tx *store.Tx) error {
			return tx.PutSecret(secretName, klad.NewSecret())
		})
	})
}

// Open opens the authority in a folder.
func Open(ctx context.Context, dir string, log *slog.Logger) (*Authority, error) {
	return open(ctx, dir, func() (*store.DB, error) {
		return store.Open(ctx, store.Authority, dir, store.Options{Log: log})
	})
}

func open(ctx context.Context, dir string, openStore func() (*store.DB, error)) (*Authority, error) {
	if store.IsURL(dir) {
		return nil, errors.New("an authority cannot be in PostgreSQL; give a folder")
	}
	db, err := openStore()
	if err != nil {
		return nil, err
	}
	a := &Authority{db: db, dir: dir, Progress: func(_, _ int64) {}}
	if err := a.writePublicKey(ctx); err != nil {
		db.Close()
		return nil, err
	}
	return a, nil
}

// Close releases the folder.
func (a *Authority) Close() error { return a.db.Close() }

// PublicKeyFile returns the path of the file that head-ends are given to trust.
func (a *Authority) PublicKeyFile() string { return filepath.Join(a.dir, "authority.pub") }

// writePublicKey makes the file agree with the database. It runs at each start,
// in case a command was killed between the two.
func (a *Authority) writePublicKey(ctx context.Context) error {
	var current bool
	err := a.db.View(ctx, withSigner(func(_ *store.Tx, signer *klad.Authority) error {
		key, err := ReadPublicKey(a.PublicKeyFile())
		current = err == nil && key == signer.Key()
		return nil
	}))
	if err != nil || current {
		return err
	}
	// As a writer, so that no re-key comes between reading the key and writing the file.
	return a.db.Update(ctx, withSigner(func(_ *store.Tx, signer *klad.Authority) error {
		key := signer.Key()
		return keyfile.Replace(a.PublicKeyFile(), keyfile.Encode(publicKeyKind, key[:]), keyfile.Public)
	}))
}

// ReadPublicKey reads a copy of the file that PublicKeyFile names.
func ReadPublicKey(path string) (klad.AuthorityKey, error) {
	data, err := keyfile.Read(path, publicKeyKind)
	if err != nil {
		return klad.AuthorityKey{}, err
	}
	if len(data) != len(klad.AuthorityKey{}) {
		return klad.AuthorityKey{}, fmt.Errorf("%s: the key is damaged", path)
	}
	return klad.AuthorityKey(data), nil
}

func withSigner(work func(*store.Tx, *klad.Authority) error) func(*store.Tx) error {
	return func(tx *store.Tx) error {
		secrets, err := tx.Secrets()
		if err != nil {
			return err
		}
		secret, err := secrets.Get(secretName)
		if err != nil {
			return err
		}
		return work(tx, klad.NewAuthority(secret))
	}
}

// Status sums up an authority.
type Status struct {
	Key            string `json:"key"`
	Certified      int    `json:"certified"`
	Revoked        int    `json:"revoked"`
	RevocationList uint64 `json:"revocation_list"`
}

// Status counts the authority's chips.
func (a *Authority) Status(ctx context.Context) (status Status, err error) {
	err = a.db.View(ctx, withSigner(func(tx *store.Tx, signer *klad.Authority) (err error) {
		status, _, err = survey(tx, signer)
		return err
	}))
	return status, err
}

func survey(tx *store.Tx, signer *klad.Authority) (status Status, list klad.RevocationList, err error) {
	if list.Serial, err = tx.ListNumber(); err != nil {
		return status, list, err
	}
	if list.Chips, err = tx.Revocations(); err != nil {
		return status, list, err
	}
	status = Status{Key: signer.Key().String(), Revoked: len(list.Chips), RevocationList: list.Serial}
	status.Certified, err = tx.CountCertificates()
	return status, list, err
}

// ChipStatus is a chip that is "certified" or "revoked".
type ChipStatus struct {
	Chip     string `json:"chip"`
	Standing string `json:"standing"`
}

// EachChip visits the certified chips and then the revoked ones.
func (a *Authority) EachChip(ctx context.Context, visit func(ChipStatus) error) error {
	return a.db.View(ctx, func(tx *store.Tx) error {
		err := tx.EachCertificate(func(page []store.Certificate) error {
			for _, certificate := range page {
				if err := visit(ChipStatus{certificate.Chip.String(), store.Certified.String()}); err != nil {
					return err
				}
			}
			return nil
		})
		if err != nil {
			return err
		}
		revoked, err := tx.Revocations()
		for i := 0; err == nil && i < len(revoked); i++ {
			err = visit(ChipStatus{revoked[i].String(), store.Revoked.String()})
		}
		return err
	})
}
