package drill

import (
	"context"
	"errors"
	"io"
	"strconv"

	"github.com/keyladder/keyladder/cmd/casctl/internal/site"
	"github.com/keyladder/keyladder/decoder"
	"github.com/keyladder/keyladder/ecm"
	"github.com/keyladder/keyladder/headend"
	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/internal/ca/client"
	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/internal/operator/store"
	"github.com/keyladder/keyladder/klad"
)

// A keyladderFleet is a real site, in a scratch folder.
type keyladderFleet struct {
	site   *site.Site
	stolen *operator.Keys
	now    *operator.Keys // from which the insider leaks
}

func newKeyladderFleet(ctx context.Context, dir string, decoders int) (*keyladderFleet, error) {
	var names []string
	for i := range decoders {
		names = append(names, "decoder"+strconv.Itoa(i))
	}
	s, err := site.Make(ctx, dir, klad.X25519, names, nil)
	return &keyladderFleet{site: s}, err
}

func (f *keyladderFleet) broadcast(ctx context.Context, dst io.Writer, src io.Reader) (err error) {
	if f.now, err = f.readKeys(ctx); err != nil {
		return err
	}
	h, err := headend.Open(ctx, f.site.Headend, nil)
	if err != nil {
		return err
	}
	defer h.Close()
	_, err = h.Scramble(ctx, dst, src, &headend.StreamOptions{Algorithm: algorithm})
	return err
}

func (f *keyladderFleet) watch(ctx context.Context, viewer int, dst io.Writer, src io.Reader) error {
	d, err := decoder.Open(f.site.Decoders[viewer].Dir, nil)
	if err != nil {
		return err
	}
	defer d.Close()
	_, err = d.Descramble(ctx, dst, src, nil)
	return err
}

// breach takes the head-end's secrets. Every card follows from them, and the
// authority's key could only certify a chip to this head-end.
func (f *keyladderFleet) breach(ctx context.Context) (err error) {
	f.stolen, err = f.readKeys(ctx)
	return err
}

func (f *keyladderFleet) readKeys(ctx context.Context) (keys *operator.Keys, err error) {
	db, err := store.Open(ctx, store.Headend, f.site.Headend, store.Options{})
	if err != nil {
		return nil, err
	}
	defer db.Close()
	err = db.View(ctx, func(tx *store.Tx) error {
		keys, err = operator.ReadKeys(tx)
		return err
	})
	return keys, err
}

func (f *keyladderFleet) restore(ctx context.Context) error { return f.site.Recover(ctx) }

// senders are those in h. They are public.
func (f *keyladderFleet) senders() []klad.SenderKey {
	return []klad.SenderKey{f.now.Newest().Sender.Key()}
}

func openWith(keys *operator.Keys, section []byte) (period uint32, seeds ecm.Seeds, err error) {
	parsed, err := ecm.Parse(section)
	if err != nil {
		return 0, seeds, err
	}
	seeds, err = parsed.Open(keys.Packages[0].Newest().Key)
	return parsed.Period, seeds, err
}

func (f *keyladderFleet) thief(ctx context.Context) ([]*player, error) {
	slots := wordSlots{}
	software := &player{newBatch: slots.newBatch, load: func(section []byte, which int, slot klad.Slot) (uint32, error) {
		period, seeds, err := openWith(f.stolen, section)
		if err != nil {
			return 0, err
		}
		return period, slots.load(slot, klad.ControlWord(algorithm, seeds[which], f.senders()))
	}}
	tap, err := f.tap(ctx)
	return []*player{software, tap}, err
}

// tap passes what a paid card tells its chip to a chip of the thief's own. He can
// open none of it, since it is under a long-term key that only that chip was sent.
func (f *keyladderFleet) tap(ctx context.Context) (*player, error) {
	card, err := f.site.Card(ctx, 0)
	if err != nil {
		return nil, err
	}
	own, err := klad.NewChip(klad.X25519, klad.NewSecret())
	if err != nil {
		return nil, err
	}
	learn := func(section []byte) bool {
		learned, _ := card.Learn(section) // most are for other cards
		return learned
	}
	return &player{newBatch: batchesOf(own), learn: learn, load: func(section []byte, which int, slot klad.Slot) (uint32, error) {
		parsed, err := ecm.Parse(section)
		if err != nil {
			return 0, err
		}
		grants, err := card.Open(parsed)
		if err != nil {
			return 0, err
		}
		grant := grants[min(which, len(grants)-1)]
		return parsed.Period, errors.Join(own.Pair(grant.Message.Signer, grant.Blob), own.Load(slot, grant.Message))
	}}, nil
}

// fed is even leaked the seeds. The thief pairs with the chip under the stolen sender
// key, and the chip takes his seeds; but it puts that key into h.
func (f *keyladderFleet) fed(_ context.Context, viewer int) (*player, error) {
	chip, err := client.OpenChip(f.site.Decoders[viewer].Dir)
	if err != nil {
		return nil, err
	}
	pairing, err := f.stolen.Newest().Sender.Pair(chip.Key())
	if err != nil {
		return nil, err
	}
	message := klad.KeyMessage{Algorithm: algorithm, Signer: pairing.Sender, Senders: append(f.senders(), pairing.Sender)}
	return &player{newBatch: batchesOf(chip), load: func(section []byte, which int, slot klad.Slot) (uint32, error) {
		period, leaked, err := openWith(f.now, section)
		if err != nil {
			return 0, err
		}
		message.Seed = pairing.Key.Wrap(leaked[which])
		return period, chip.Load(slot, message)
	}}, chip.Pair(pairing.Sender, pairing.Blob)
}

func batchesOf(chip *klad.Chip) func() ca.Batch {
	return func() ca.Batch { return chip.NewBatch() }
}
