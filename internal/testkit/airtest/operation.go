package airtest

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/ca/client"
	"github.com/keyladder/keyladder/internal/ca/feed"
	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/internal/operator/authority"
	"github.com/keyladder/keyladder/internal/operator/store"
	"github.com/keyladder/keyladder/klad"
)

// An Operation is an authority and a head-end on a clock of their own.
type Operation struct {
	*operator.Headend
	Authority *authority.Authority
	Clock     *Clock
	Location  string
	Options   store.Options
	dir       string
	crowds    []crowd
}

// NewOperation makes the head-end at a location, and all else in a folder.
func NewOperation(ctx context.Context, dir, location string) (o *Operation, err error) {
	o = &Operation{Clock: new(Clock), Location: location, dir: dir}
	o.Options = store.Options{KeyFile: filepath.Join(dir, "key"), Now: o.Clock.Now}
	if o.Authority, err = authority.Init(ctx, filepath.Join(dir, "authority"), nil); err != nil {
		return nil, err
	}
	key, err := authority.ReadPublicKey(o.Authority.PublicKeyFile())
	if err != nil {
		return nil, err
	}
	o.Headend, err = operator.Init(ctx, location, o.Options, key, operator.DefaultSystemID)
	return o, err
}

// Close releases both stores.
func (o *Operation) Close() error { return errors.Join(o.Headend.Close(), o.Authority.Close()) }

// FeedOptions are those of a simulated scrambler.
func (o *Operation) FeedOptions(name string, bitrate int) feed.Options {
	return feed.Options{KeyFile: o.Options.KeyFile, Name: name, EMMBitrate: bitrate, Clock: o.Clock.Now, StateDir: filepath.Join(o.dir, "state")}
}

// Package names the package that holds a service, and no other.
func Package(service uint16) string { return fmt.Sprint("p", service) }

// AddPackages adds one for each of the services from 1 to count.
func (o *Operation) AddPackages(ctx context.Context, count int) error {
	for service := uint16(1); int(service) <= count; service++ {
		if err := o.AddPackage(ctx, Package(service), []uint16{service}); err != nil {
			return err
		}
	}
	return nil
}

// Certify has the head-end import the certificates of some chips.
func (o *Operation) Certify(ctx context.Context, keys ...klad.ChipKey) error {
	if _, err := o.Authority.Certify(ctx, authority.Keys(keys)); err != nil {
		return err
	}
	var published bytes.Buffer
	if _, err := o.Authority.Publish(ctx, &published); err != nil {
		return err
	}
	_, err := o.Import(ctx, &published)
	return err
}

// Folder is the decoder folder of a chip from NewDecoders.
func (o *Operation) Folder(chip klad.ChipID) string { return filepath.Join(o.dir, chip.String()) }

// NewDecoders makes decoder folders with certified chips and no cards.
func (o *Operation) NewDecoders(ctx context.Context, count int) (chips []klad.ChipID, err error) {
	var keys []klad.ChipKey
	for range count {
		unnamed := filepath.Join(o.dir, "decoder")
		key, err := client.NewDecoder(unnamed, klad.X25519)
		if err == nil {
			err = os.Rename(unnamed, o.Folder(key.ID()))
		}
		if err != nil {
			return nil, err
		}
		keys, chips = append(keys, key), append(chips, key.ID())
	}
	return chips, o.Certify(ctx, keys...)
}

// Install puts the chips' cards into their folders: as they are handed over, or bare, with nothing learned.
func (o *Operation) Install(ctx context.Context, bare bool, chips ...klad.ChipID) error {
	return o.Cards(ctx, chips, func(card *emm.Card) (err error) {
		if bare {
			if card, err = emm.ParseCard(card.Bytes()); err != nil {
				return err
			}
		}
		return client.InstallCard(o.Folder(card.Info().Chip), card)
	})
}
