package airtest

import (
	"context"
	"encoding/binary"
	"fmt"
	"math/rand/v2"

	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/internal/operator/store"
	"github.com/keyladder/keyladder/klad"
)

// A crowd is a run of card numbers.
type crowd struct {
	first emm.CardNumber
	count int
}

// AddCrowd adds cards of which a random share hold each package. On air they are like
// any others, but they have no chips, which makes a million cheap.
func (o *Operation) AddCrowd(ctx context.Context, count int, share float64, random *rand.Rand) error {
	chip, err := klad.NewChip(klad.X25519, klad.NewSecret())
	if err != nil {
		return err
	}
	return o.Change(ctx, &operator.Entry{Action: "add a crowd"}, func(tx *store.Tx) error {
		keys, err := operator.ReadKeys(tx)
		if err != nil {
			return err
		}
		o.crowds = append(o.crowds, crowd{keys.NextCard, count})
		pairing, err := keys.Newest().Sender.Pair(chip.Key())
		for left := count; left > 0 && err == nil; left -= store.PageSize {
			err = addCards(tx, keys, pairing, min(left, store.PageSize), func() bool { return random.Float64() < share })
		}
		if err != nil {
			return err
		}
		return tx.PutSettings(keys.Settings)
	})
}

func addCards(tx *store.Tx, keys *operator.Keys, pairing klad.Pairing, count int, holds func() bool) (err error) {
	cards := make([]store.Card, count)
	for i := range cards {
		card := &cards[i]
		card.Number = keys.NextCard
		keys.NextCard++
		binary.BigEndian.PutUint64(card.Chip[:], uint64(card.Number))
		if card.Pairing, err = keys.Newest().Issuer.SealStrictPairing(card.Number, keys.Newest().Number, pairing); err != nil {
			return err
		}
		holding, err := tx.Holding(card.Number)
		if err != nil {
			return err
		}
		for _, p := range keys.Packages {
			holding.Set(p.ID, holds())
		}
	}
	return tx.PutCards(cards)
}

// ChangeCrowd sells a package to a random card of the crowd that lacks it, or cancels
// one that has it, and returns that card. The package's id is that of its service.
func (o *Operation) ChangeCrowd(ctx context.Context, service uint16, sell bool, random *rand.Rand) (card emm.CardNumber, err error) {
	err = o.Change(ctx, &operator.Entry{Action: "change the crowd"}, func(tx *store.Tx) error {
		const tries = 1000
		for range tries {
			span := o.crowds[random.IntN(len(o.crowds))]
			card = span.first + emm.CardNumber(random.IntN(span.count))
			holding, err := tx.Holding(card)
			if err != nil {
				return err
			}
			if holding.Has(service) != sell {
				holding.Set(service, sell)
				return nil
			}
		}
		return fmt.Errorf("no card of the crowd can change in package %d", service)
	})
	return card, err
}
