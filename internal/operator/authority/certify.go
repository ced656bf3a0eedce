package authority

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"iter"

	"github.com/keyladder/keyladder/internal/format/bundle"
	"github.com/keyladder/keyladder/internal/message/fault"
	"github.com/keyladder/keyladder/internal/operator/parallel"
	"github.com/keyladder/keyladder/internal/operator/store"
	"github.com/keyladder/keyladder/klad"
)

// Keys gives Certify keys that are in memory.
func Keys(keys []klad.ChipKey) iter.Seq2[klad.ChipKey, error] {
	return func(yield func(klad.ChipKey, error) bool) {
		for _, key := range keys {
			if !yield(key, nil) {
				return
			}
		}
	}
}

// Certify certifies all the keys or none, and returns how many were new.
func (a *Authority) Certify(ctx context.Context, keys iter.Seq2[klad.ChipKey, error]) (added int, err error) {
	err = a.db.Update(ctx, withSigner(func(tx *store.Tx, signer *klad.Authority) error {
		revoked, err := tx.Revocations()
		if err != nil {
			return err
		}
		var page []klad.ChipKey
		var done int64
		flush := func() error {
			n, err := certifyPage(tx, signer, page)
			added, done, page = added+n, done+int64(len(page)), page[:0]
			a.Progress(done, 0)
			return err
		}
		for key, err := range keys {
			if err != nil {
				return err
			}
			if store.HasChip(revoked, key.ID()) {
				return fmt.Errorf("chip %s is revoked, and stays so; leave its key out", key.ID())
			}
			if page = append(page, key); len(page) == store.PageSize {
				if err := flush(); err != nil {
					return err
				}
			}
		}
		return flush()
	}))
	return added, err
}

func certifyPage(tx *store.Tx, signer *klad.Authority, keys []klad.ChipKey) (added int, err error) {
	certificates, _ := parallel.Map(keys, func(key klad.ChipKey) (store.Certificate, error) {
		return store.Certificate{Chip: key.ID(), Data: signer.Certify(key)}, nil
	})
	chips := make([]klad.ChipID, len(certificates))
	for i, certificate := range certificates {
		chips[i] = certificate.Chip
	}
	known, err := certificatesOf(tx, chips)
	if err != nil {
		return 0, err
	}
	var fresh []store.Certificate
	for _, certificate := range certificates {
		// Ed25519 is deterministic, so the same key gives the same certificate.
		switch earlier := known[certificate.Chip]; {
		case earlier == nil:
			known[certificate.Chip] = certificate.Data
			fresh = append(fresh, certificate)
		case !bytes.Equal(earlier, certificate.Data):
			return 0, fmt.Errorf("another key already has the id %s; that chip cannot be used with this authority", certificate.Chip)
		}
	}
	return len(fresh), tx.PutCertificates(fresh)
}

func certificatesOf(tx *store.Tx, chips []klad.ChipID) (map[klad.ChipID][]byte, error) {
	found, err := tx.Certificates(chips)
	byChip := make(map[klad.ChipID][]byte, len(found))
	for _, certificate := range found {
		byChip[certificate.Chip] = certificate.Data
	}
	return byChip, err
}

// Revoke revokes all the chips or none, and returns how many were not revoked before.
// The faults of chips are [store.Faults].
func (a *Authority) Revoke(ctx context.Context, chips []klad.ChipID) (added int, err error) {
	err = a.db.Update(ctx, func(tx *store.Tx) error {
		revoked, err := tx.Revocations()
		if err != nil {
			return err
		}
		certified, err := certificatesOf(tx, chips)
		if err != nil {
			return err
		}
		var faults store.Faults
		for i, chip := range chips {
			if !store.HasChip(revoked, chip) && certified[chip] == nil {
				faults.Add(&store.ItemError{Index: i, Chip: chip, Unknown: true, Err: fault.ListCertified.Mends(fmt.Errorf("this authority has not certified chip %s", chip))})
			}
		}
		if faults.Count > 0 {
			return &faults
		}
		if added = len(certified); added == 0 || a.DryRun {
			return nil
		}
		if err := tx.Revoke(chips); err != nil {
			return err
		}
		return tx.AdvanceList()
	})
	return added, err
}

// Rekey replaces the authority's key pair and its key file, and certifies again
// every chip that is not revoked.
func (a *Authority) Rekey(ctx context.Context) error {
	err := a.db.Update(ctx, withSigner(func(tx *store.Tx, old *klad.Authority) error {
		total, err := tx.CountCertificates()
		if err != nil {
			return err
		}
		secret := klad.NewSecret()
		signer, done := klad.NewAuthority(secret), 0
		err = tx.EachCertificate(func(page []store.Certificate) error {
			renewed, err := parallel.Map(page, func(c store.Certificate) (store.Certificate, error) {
				key, err := old.Key().VerifyCertificate(c.Data)
				if err != nil || key.ID() != c.Chip {
					return c, fmt.Errorf("the stored certificate of chip %s is not valid; revoke the chip, or restore the folder from a backup", c.Chip)
				}
				return store.Certificate{Chip: c.Chip, Data: signer.Certify(key)}, nil
			})
			if err != nil {
				return err
			}
			done += len(page)
			a.Progress(int64(done), int64(total))
			return tx.PutCertificates(renewed)
		})
		if err != nil {
			return err
		}
		if err := tx.ReplaceKey(); err != nil {
			return err
		}
		if err := tx.PutSecret(replacedName, klad.Secret(old.Key())); err != nil {
			return err
		}
		return tx.PutSecret(secretName, secret)
	}))
	if err != nil {
		return err
	}
	return a.writePublicKey(ctx)
}

// Publish writes a bundle of all certificates and the signed revocation list.
func (a *Authority) Publish(ctx context.Context, out io.Writer) (status Status, err error) {
	err = a.db.View(ctx, withSigner(func(tx *store.Tx, signer *klad.Authority) (err error) {
		var list klad.RevocationList
		if status, list, err = survey(tx, signer); err != nil {
			return err
		}
		writer, err := newBundle(tx, out, bundle.Header{Authority: signer.Key(), Certificates: status.Certified, Revocations: signer.SignRevocations(list)})
		if err != nil {
			return err
		}
		done := 0
		err = tx.EachCertificate(func(page []store.Certificate) error {
			for _, certificate := range page {
				writer.Add(bundle.Entry{Chip: certificate.Chip, Certificate: certificate.Data})
			}
			done += len(page)
			a.Progress(int64(done), int64(status.Certified))
			return nil
		})
		if err != nil {
			return err
		}
		return writer.Finish()
	}))
	return status, err
}

// replacedName holds the public key that the last re-key replaced.
const replacedName = "replaced authority key"

// newBundle signs the whole once the authority has been re-keyed, since a head-end
// then drops the chips that are missing. Until then even the oldest head-end can read it.
func newBundle(tx *store.Tx, out io.Writer, header bundle.Header) (*bundle.Writer, error) {
	secrets, err := tx.Secrets()
	if _, rekeyed := secrets[replacedName]; rekeyed {
		return bundle.NewSignedWriter(out, header, secrets[secretName]), nil
	} else if err != nil {
		return nil, err
	}
	return bundle.NewWriter(out, header), nil
}
