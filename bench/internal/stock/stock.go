// Package stock fills a head-end with cards in seconds, for benchmarks of its
// records. The rows have their real sizes, but the keys and pairings in them are
// zeros, so no decoder can use one.
package stock

import (
	"context"
	"encoding/binary"
	"math/rand/v2"
	"slices"

	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/internal/operator/store"
	"github.com/keyladder/keyladder/klad"
)

const keySize, pairingSize = 34, 235

// Chips returns count ids in order. The same count gives the same chips.
func Chips(count int) []klad.ChipID {
	random := rand.New(rand.NewPCG(1, uint64(count)))
	ids := make([]klad.ChipID, count)
	for i := range ids {
		binary.BigEndian.PutUint64(ids[i][:], random.Uint64())
	}
	slices.SortFunc(ids, store.CompareChips)
	return ids
}

// Cards adds the [Chips] of a count as certified, each with a card, and returns them.
func Cards(ctx context.Context, h *operator.Headend, count int) ([]klad.ChipID, error) {
	ids := Chips(count)
	return ids, h.Change(ctx, &operator.Entry{Action: "stock"}, func(tx *store.Tx) error {
		settings, err := tx.Settings()
		if err != nil {
			return err
		}
		for page := range slices.Chunk(ids, store.PageSize) {
			if err := put(tx, page, settings.NextCard); err != nil {
				return err
			}
			settings.NextCard += emm.CardNumber(len(page))
		}
		return tx.PutSettings(settings)
	})
}

func put(tx *store.Tx, ids []klad.ChipID, first emm.CardNumber) error {
	key, pairing := make([]byte, keySize), make([]byte, pairingSize)
	chips, cards := make([]store.Chip, len(ids)), make([]store.Card, len(ids))
	for i, id := range ids {
		chips[i] = store.Chip{ID: id, PublicKey: key}
		cards[i] = store.Card{Number: first + emm.CardNumber(i), Chip: id, Pairing: pairing}
	}
	if err := tx.PutChips(chips); err != nil {
		return err
	}
	return tx.PutCards(cards)
}
