package operator

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/keyladder/keyladder/internal/format/bundle"
	"github.com/keyladder/keyladder/internal/message/fault"
	"github.com/keyladder/keyladder/internal/message/human"
	"github.com/keyladder/keyladder/internal/operator/parallel"
	"github.com/keyladder/keyladder/internal/operator/store"
	"github.com/keyladder/keyladder/klad"
)

// Imported counts what a bundle changed.
type Imported struct {
	Certified int // chips that are new, or were unconfirmed
	Revoked   int
	Dropped   int // unconfirmed chips that the bundle does not know
	ShutOut   int // the cards of the last two
}

// Import takes all of a bundle, or nothing of it. It refuses one that may have been
// emptied on its way, since a chip that is dropped loses its card and subscriptions for good.
func (h *Headend) Import(ctx context.Context, in io.Reader) (Imported, error) {
	return h.importBundle(ctx, in, false)
}

// ImportDropping is Import for a bundle that the operator knows to be whole.
func (h *Headend) ImportDropping(ctx context.Context, in io.Reader) (Imported, error) {
	return h.importBundle(ctx, in, true)
}

func (h *Headend) importBundle(ctx context.Context, in io.Reader, vouched bool) (result Imported, err error) {
	reader, err := bundle.NewReader(in)
	if err != nil {
		return result, err
	}
	entry := &Entry{Action: "headend import"}
	err = h.update(ctx, entry, func(tx *store.Tx, s *state) error {
		list, err := s.checkRevocations(reader.Header)
		if err != nil {
			return err
		}
		s.ListNumber = list.Serial
		if err := result.revoke(tx, s, list.Chips); err != nil {
			return err
		}
		if result.Certified, err = h.importCertificates(tx, s, reader); err != nil {
			return err
		}
		dropped, err := tx.ChipIDs(store.Unconfirmed)
		if err != nil {
			return err
		}
		if result.Dropped = len(dropped); !vouched {
			if err := checkWhole(tx, reader, len(dropped)); err != nil {
				return err
			}
		}
		if err := result.shutOut(tx, s, dropped); err != nil {
			return err
		}
		entry.Detail = fmt.Sprint("revocation list ", list.Serial)
		entry.Result = fmt.Sprintf("certified %d, revoked %d, dropped %d, shut out %d", result.Certified, result.Revoked, result.Dropped, result.ShutOut)
		return tx.DeleteChips(dropped)
	})
	return result, err
}

// checkWhole runs once the bundle's certificates are in, and the chips that it lacks are still there.
func checkWhole(tx *store.Tx, reader *bundle.Reader, dropped int) error {
	if dropped == 0 && reader.Certificates > 0 {
		return nil
	}
	certified, err := tx.CountChips(store.Certified)
	switch lacks := human.Counted(dropped, "chip"); {
	case err != nil:
		return err
	case dropped > certified:
		return fault.VouchForBundle.Mends(fmt.Errorf("the bundle lacks most of this head-end's chips, and would drop %s with their cards and entitlements", lacks))
	case dropped > 0 && !reader.Signed:
		return fault.VouchForBundle.Mends(fmt.Errorf("the bundle lacks %s of this head-end, and is not signed as a whole, so certificates may have been removed on its way", lacks))
	case dropped == 0 && certified > 0:
		return fault.VouchForBundle.Mends(fmt.Errorf("the bundle has no certificates, though this head-end has %s from its authority", human.Count(uint64(certified))))
	}
	return nil
}

func (s *state) checkRevocations(header bundle.Header) (list klad.RevocationList, err error) {
	if header.Authority != s.Authority {
		return list, fault.TrustNewAuthority.Mends(fmt.Errorf("the bundle is from the authority key %.16s, and this head-end trusts %.16s", header.Authority, s.Authority))
	}
	if list, err = s.Authority.VerifyRevocations(header.Revocations); err != nil {
		return list, fmt.Errorf("%w; the bundle is damaged or forged, so get it again", err)
	}
	if list.Serial < s.ListNumber {
		return list, fmt.Errorf("the bundle's revocation list (number %d) is older than the one that this head-end has (number %d); publish a new bundle", list.Serial, s.ListNumber)
	}
	return list, nil
}

func (result *Imported) revoke(tx *store.Tx, s *state, listed []klad.ChipID) error {
	known, err := tx.ChipIDs(store.Revoked)
	if err != nil {
		return err
	}
	slices.SortFunc(listed, store.CompareChips)
	fresh := slices.DeleteFunc(slices.Compact(listed), func(chip klad.ChipID) bool { return store.HasChip(known, chip) })
	if err := result.shutOut(tx, s, fresh); err != nil {
		return err
	}
	result.Revoked = len(fresh)
	chips := make([]store.Chip, len(fresh))
	for i, id := range fresh {
		chips[i] = store.Chip{ID: id, Standing: store.Revoked}
	}
	return tx.PutChips(chips)
}

// shutOut ends the cards of chips, and with them their entitlements.
func (result *Imported) shutOut(tx *store.Tx, s *state, ids []klad.ChipID) error {
	var cards []succession
	for page := range slices.Chunk(ids, store.PageSize) {
		chips, err := tx.Chips(page)
		if err != nil {
			return err
		}
		for _, chip := range chips {
			if chip.Card != 0 {
				cards = append(cards, succession{chip: chip.ID, old: chip.Card})
			}
		}
	}
	result.ShutOut += len(cards)
	if err := tx.DeleteCards(ids); err != nil {
		return err
	}
	return retireCards(tx, s, cards)
}

// importCertificates verifies only the certificates that it stores, so a bundle
// with a few changes in a million is quick.
func (h *Headend) importCertificates(tx *store.Tx, s *state, reader *bundle.Reader) (added int, err error) {
	certified, err := tx.ChipIDs(store.Certified)
	if err != nil {
		return 0, err
	}
	revoked, err := tx.ChipIDs(store.Revoked)
	if err != nil {
		return 0, err
	}
	var page []bundle.Entry
	for done, ended := 0, false; !ended; done++ {
		entry, err := reader.Next()
		if ended = errors.Is(err, io.EOF); err != nil && !ended {
			return 0, err
		}
		if !ended && !store.HasChip(certified, entry.Chip) && !store.HasChip(revoked, entry.Chip) {
			page = append(page, entry)
		}
		if len(page) == store.PageSize || ended {
			if err := putCertified(tx, s.Authority, page); err != nil {
				return 0, err
			}
			added, page = added+len(page), page[:0]
		}
		h.Progress(int64(done), int64(reader.Certificates))
	}
	return added, nil
}

func putCertified(tx *store.Tx, authority klad.AuthorityKey, entries []bundle.Entry) error {
	chips, err := parallel.Map(entries, func(entry bundle.Entry) (store.Chip, error) {
		key, err := authority.VerifyCertificate(entry.Certificate)
		if err != nil || key.ID() != entry.Chip {
			return store.Chip{}, fmt.Errorf("the certificate of chip %s is not valid; the bundle is damaged or forged, so get it again", entry.Chip)
		}
		return store.Chip{ID: entry.Chip, Standing: store.Certified, PublicKey: key.Bytes()}, nil
	})
	if err != nil {
		return err
	}
	return tx.PutChips(chips)
}
