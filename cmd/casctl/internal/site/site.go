// Package site makes a whole operation in a folder, for casctl's demonstrations:
// an authority, a head-end, and decoders with their cards.
package site

import (
	"bytes"
	"context"
	"path/filepath"
	"slices"

	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/ca/client"
	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/internal/operator/authority"
	"github.com/keyladder/keyladder/internal/operator/store"
	"github.com/keyladder/keyladder/klad"
)

// Package holds every service.
const Package = "all"

// A Site names its folders. The keys in them are real.
type Site struct {
	Authority, Headend string
	Decoders           []Decoder // the entitled ones first
}

// A Decoder is a folder and the chip in it.
type Decoder struct {
	Dir  string
	Chip klad.ChipID
}

// Make fills dir with the folders authority and headend, and one for each decoder.
// Strangers get a card, but no entitlement.
func Make(ctx context.Context, dir string, kind klad.ChipKind, entitled, strangers []string) (*Site, error) {
	s := &Site{Authority: filepath.Join(dir, "authority"), Headend: filepath.Join(dir, "headend")}
	var keys []klad.ChipKey
	for _, name := range slices.Concat(entitled, strangers) {
		key, err := client.NewDecoder(filepath.Join(dir, name), kind)
		if err != nil {
			return nil, err
		}
		keys, s.Decoders = append(keys, key), append(s.Decoders, Decoder{filepath.Join(dir, name), key.ID()})
	}
	trusted, bundle, err := s.publish(ctx, authority.Init, func(a *authority.Authority) error {
		_, err := a.Certify(ctx, authority.Keys(keys))
		return err
	})
	if err != nil {
		return nil, err
	}
	h, err := operator.Init(ctx, s.Headend, store.Options{}, trusted, operator.DefaultSystemID)
	if err != nil {
		return nil, err
	}
	defer h.Close()
	if _, err := h.Import(ctx, bundle); err != nil {
		return nil, err
	}
	if _, err := h.Issue(ctx, s.chips()); err != nil {
		return nil, err
	}
	if err := h.AddPackage(ctx, Package, nil); err != nil {
		return nil, err
	}
	var sales []operator.Entitlement
	for _, chip := range s.chips()[:len(entitled)] {
		sales = append(sales, operator.Entitlement{Chip: chip, Package: Package})
	}
	if _, err := h.Entitle(ctx, sales); err != nil {
		return nil, err
	}
	return s, s.handOver(ctx, h)
}

// Recover takes the steps of docs/recovery.md.
func (s *Site) Recover(ctx context.Context) error {
	trusted, bundle, err := s.publish(ctx, authority.Open, func(a *authority.Authority) error { return a.Rekey(ctx) })
	if err != nil {
		return err
	}
	h, err := operator.Open(ctx, s.Headend, store.Options{})
	if err != nil {
		return err
	}
	defer h.Close()
	if _, err := h.Trust(ctx, trusted, false); err != nil {
		return err
	}
	if _, err := h.Import(ctx, bundle); err != nil {
		return err
	}
	if err := h.RekeyAfterBreach(ctx); err != nil {
		return err
	}
	if _, err := h.Issue(ctx, s.chips()); err != nil {
		return err
	}
	return s.handOver(ctx, h)
}

// Card returns a copy of a decoder's present card.
func (s *Site) Card(ctx context.Context, decoder int) (card *emm.Card, err error) {
	h, err := operator.Open(ctx, s.Headend, store.Options{})
	if err != nil {
		return nil, err
	}
	defer h.Close()
	err = h.Cards(ctx, []klad.ChipID{s.Decoders[decoder].Chip}, func(c *emm.Card) error {
		card = c
		return nil
	})
	return card, err
}

func (s *Site) chips() (chips []klad.ChipID) {
	for _, d := range s.Decoders {
		chips = append(chips, d.Chip)
	}
	return chips
}

// publish returns the authority's key and bundle as they are after a change.
func (s *Site) publish(ctx context.Context, open authority.Opener, change func(*authority.Authority) error) (trusted klad.AuthorityKey, bundle *bytes.Buffer, err error) {
	a, err := open(ctx, s.Authority, nil)
	if err != nil {
		return trusted, nil, err
	}
	defer a.Close()
	if err := change(a); err != nil {
		return trusted, nil, err
	}
	bundle = new(bytes.Buffer)
	if _, err := a.Publish(ctx, bundle); err != nil {
		return trusted, nil, err
	}
	trusted, err = authority.ReadPublicKey(a.PublicKeyFile())
	return trusted, bundle, err
}

func (s *Site) handOver(ctx context.Context, h *operator.Headend) error {
	dirs := map[klad.ChipID]string{}
	for _, d := range s.Decoders {
		dirs[d.Chip] = d.Dir
	}
	return h.Cards(ctx, s.chips(), func(card *emm.Card) error { return client.InstallCard(dirs[card.Info().Chip], card) })
}
