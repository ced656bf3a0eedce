package drill

import (
	"context"
	"crypto/rand"
	"io"
	"slices"

	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/internal/ca/symmetric"
	"github.com/keyladder/keyladder/internal/stream/scramble"
	"github.com/keyladder/keyladder/klad"
)

// The strongest choices that the standards offer.
const (
	rungCipher  = symmetric.AES
	rootProfile = "2b"
)

// A symmetricCard is what a CA client passes to its chip beside each ECW. It is
// handed over out of band, so only a tap on the chip shows it.
type symmetricCard struct {
	owner    symmetric.Owner
	ek2, ek1 symmetric.Message
}

type symmetricFleet struct {
	profile symmetric.Profile
	chips   []symmetric.Secrets // in the chips, and with the trusted party
	system  symmetricSystem
	cards   []symmetricCard

	stolenChips []symmetric.Secrets
	stolenK1    symmetric.Key
}

func newKey() (key symmetric.Key) {
	rand.Read(key[:])
	return key
}

func newSymmetricFleet(decoders int) *symmetricFleet {
	f, mask := new(symmetricFleet), newKey()
	f.profile, _ = symmetric.ParseProfile(rootProfile) // it is a known one
	for range decoders {
		f.chips = append(f.chips, symmetric.Secrets{SCK: newKey(), Mask: mask})
	}
	f.start(symmetric.Owner{Vendor: 1, Module: 1})
	return f
}

// start makes every key that the ladder lets an operator choose, the chips' root keys among them.
func (f *symmetricFleet) start(owner symmetric.Owner) {
	f.system, f.cards = symmetricSystem{k1: newKey()}, nil
	for _, chip := range f.chips {
		f.cards = append(f.cards, f.issue(chip, owner, f.system.k1))
	}
}

func (f *symmetricFleet) issue(chip symmetric.Secrets, owner symmetric.Owner, k1 symmetric.Key) symmetricCard {
	k2 := newKey()
	return symmetricCard{owner, rungCipher.Wrap(f.profile.Root(chip, owner), k2), rungCipher.Wrap(k2, k1)}
}

// climb is the chip's way down to K1.
func (f *symmetricFleet) climb(chip symmetric.Secrets, card symmetricCard) symmetric.Key {
	return rungCipher.Unwrap(rungCipher.Unwrap(f.profile.Root(chip, card.owner), card.ek2), card.ek1)
}

func (f *symmetricFleet) broadcast(ctx context.Context, dst io.Writer, src io.Reader) error {
	scrambler, err := scramble.New(scramble.Config{Systems: []ca.System{&f.system}, Algorithm: algorithm})
	if err != nil {
		return err
	}
	return scrambler.Run(ctx, src, dst)
}

func (f *symmetricFleet) watch(ctx context.Context, viewer int, dst io.Writer, src io.Reader) error {
	return playerWith(f.climb(f.chips[viewer], f.cards[viewer]), asBroadcast).descramble(ctx, dst, src)
}

func (f *symmetricFleet) breach(context.Context) error {
	f.stolenChips, f.stolenK1 = slices.Clone(f.chips), f.system.k1
	return nil
}

func (f *symmetricFleet) restore(context.Context) error {
	f.start(symmetric.Owner{Vendor: 2, Module: 2})
	return nil
}

func (f *symmetricFleet) thief(context.Context) ([]*player, error) {
	tapped := f.cards[0]
	return []*player{playerWith(f.stolenK1, asBroadcast), playerWith(f.climb(f.stolenChips[0], tapped), asBroadcast)}, nil
}

func (f *symmetricFleet) fed(_ context.Context, viewer int) (*player, error) {
	ownK1 := newKey()
	forged := f.issue(f.stolenChips[viewer], symmetric.Owner{}, ownK1)
	return playerWith(f.climb(f.chips[viewer], forged), func(ecw []byte) ([]byte, error) {
		leaked, err := rungCipher.UnwrapWord(f.system.k1, ecw, symmetric.KeySize)
		if err != nil {
			return nil, err
		}
		return rungCipher.WrapWord(ownK1, leaked)
	}), nil
}

func asBroadcast(ecw []byte) ([]byte, error) { return ecw, nil }

// playerWith returns a chip that has climbed to k1, behind a client that may swap each ECW for another.
func playerWith(k1 symmetric.Key, client func(ecw []byte) ([]byte, error)) *player {
	slots := wordSlots{}
	return &player{newBatch: slots.newBatch, load: func(ecm []byte, which int, slot klad.Slot) (uint32, error) {
		period, ecws, err := parseSymmetricECM(ecm)
		if err != nil {
			return 0, err
		}
		ecw, err := client(ecws[which])
		if err != nil {
			return 0, err
		}
		cw, err := rungCipher.UnwrapWord(k1, ecw, symmetric.KeySize)
		if err != nil {
			return 0, err
		}
		return period, slots.load(slot, cw)
	}}
}
