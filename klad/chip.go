package klad

import (
	"bytes"
	"crypto/hpke"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/keyladder/keyladder/internal/cipher/payload"
)

// Slot is the number of a place for a control word in a chip.
type Slot uint16

// SlotCount is the number of slots in a chip.
const SlotCount = 1 << 14

// maxPairings is the number of senders that a chip remembers.
const maxPairings = 64

// Chip is the paper's receiver B. It takes the paper's messages and descrambles
// payloads; nothing gives out SK_B, LK_B or K, and nothing loads a bare K. It is
// safe for concurrent use.
type Chip struct {
	key ChipKey
	// SK_B and LK_B live in closures, and K behind atomic pointers, because fmt
	// can look into neither.
	decrypt func(info, sealed []byte) ([]byte, error)
	slots   *[SlotCount]atomic.Pointer[payload.Key]

	mu       sync.Mutex
	pairings []chipPairing // the one last given to Pair comes last
}

type chipPairing struct {
	sender SenderKey
	blob   []byte
	unwrap func(WrappedSeed) Seed
}

// NewChip returns the chip whose SK_B is secret, unpaired and with empty slots.
func NewChip(kind ChipKind, secret Secret) (*Chip, error) {
	kem, err := kind.kem()
	if err != nil {
		return nil, err
	}
	private, err := kem.NewPrivateKey(secret[:])
	if err != nil {
		return nil, err
	}
	return &Chip{
		key: ChipKey{kind, string(private.PublicKey().Bytes())},
		decrypt: func(info, sealed []byte) ([]byte, error) {
			return hpke.Open(private, hpke.HKDFSHA256(), hpke.AES128GCM(), info, sealed)
		},
		slots: new([SlotCount]atomic.Pointer[payload.Key]),
	}, nil
}

// Fresh returns the same chip as after a reset: unpaired and with empty slots.
// Users who must not share keys get one each.
func (c *Chip) Fresh() *Chip {
	return &Chip{key: c.key, decrypt: c.decrypt, slots: new([SlotCount]atomic.Pointer[payload.Key])}
}

// Key returns PK_B, for the authority to certify.
func (c *Chip) Key() ChipKey { return c.key }

// String names the chip by its id.
func (c *Chip) String() string { return "chip " + c.key.ID().String() }

// Pair is the chip's part of Phase I. It checks that sender signed the blob for
// this chip, and keeps the LK_B in it in place of any other from that sender.
//
// A chip remembers the last 64 senders. Giving it the same blob again costs
// next to nothing, so a CA client may do so before each [Chip.Load].
func (c *Chip) Pair(sender SenderKey, blob []byte) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	var pairing chipPairing
	known := c.indexOf(sender)
	if known >= 0 && bytes.Equal(c.pairings[known].blob, blob) {
		pairing = c.pairings[known]
	} else {
		lk, err := c.openBlob(sender, blob)
		if err != nil {
			return fmt.Errorf("blob: %w", err)
		}
		pairing = chipPairing{sender, bytes.Clone(blob), lk.unwrap}
	}
	if known >= 0 {
		c.pairings = slices.Delete(c.pairings, known, known+1)
	} else if len(c.pairings) == maxPairings {
		c.pairings = slices.Delete(c.pairings, 0, 1)
	}
	c.pairings = append(c.pairings, pairing)
	return nil
}

func (c *Chip) indexOf(sender SenderKey) int {
	return slices.IndexFunc(c.pairings, func(p chipPairing) bool { return p.sender == sender })
}

func (c *Chip) openBlob(sender SenderKey, blob []byte) (LongTermKey, error) {
	body, err := verifyVersioned(sender, forBlob, blob)
	if err != nil {
		return LongTermKey{}, err
	}
	id := c.key.ID()
	if len(body) < len(id) {
		return LongTermKey{}, ErrMalformed
	}
	if ChipID(body) != id {
		return LongTermKey{}, fmt.Errorf("%w (%v, and this is %v)", ErrWrongChip, ChipID(body), id)
	}
	lk, err := c.decrypt(pairingInfo(id, sender), body[len(id):])
	if err != nil || len(lk) != len(LongTermKey{}) {
		return LongTermKey{}, fmt.Errorf("%w: the long-term key does not decrypt", ErrMalformed)
	}
	return LongTermKey(lk), nil
}

// KeyMessage is what a chip needs in Phase II to derive one control word.
type KeyMessage struct {
	Algorithm Algorithm
	// Senders are the keys that go into h.
	Senders []SenderKey
	// Signer signed the blob whose LK_B wraps the seed.
	Signer SenderKey
	Seed   WrappedSeed
}

// Load is the chip's part of Phase II. It checks that the signer is among the
// senders, unwraps r, and puts K = h(r ‖ PK_A) in a slot.
//
// As in the paper, the wrapped seed has no checksum: one that was changed, or
// meant for another chip, loads a useless key.
func (c *Chip) Load(slot Slot, m KeyMessage) error {
	switch {
	case slot >= SlotCount:
		return fmt.Errorf("%w: slot %d, and a chip has %d", ErrMalformed, slot, SlotCount)
	case !m.Algorithm.Valid():
		return fmt.Errorf("%w: unknown %v", ErrMalformed, m.Algorithm)
	case len(m.Senders) > MaxSenders:
		return fmt.Errorf("%w: %d sender keys, and a chip takes %d", ErrMalformed, len(m.Senders), MaxSenders)
	case !slices.Contains(m.Senders, m.Signer):
		return ErrSigner
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	known := c.indexOf(m.Signer)
	if known < 0 {
		return ErrNotPaired
	}
	k := ControlWord(m.Algorithm, c.pairings[known].unwrap(m.Seed), m.Senders)
	key, err := payload.NewKey(m.Algorithm, k)
	if err != nil {
		return err
	}
	c.slots[slot].Store(key)
	return nil
}

// Batch gathers payloads for a chip to descramble together, which is many times
// faster than one by one. It is for one goroutine; a chip can have many.
type Batch struct {
	slots    *[SlotCount]atomic.Pointer[payload.Key]
	payloads payload.Batch
	err      error
}

// NewBatch returns an empty batch.
func (c *Chip) NewBatch() *Batch { return &Batch{slots: c.slots} }

// Add queues the payload of one packet, with the key that is in the slot now.
func (b *Batch) Add(slot Slot, payload []byte) {
	if key := b.keyIn(slot); key != nil {
		b.payloads.Add(key, payload)
	}
}

// AddPackets is Add for the payloads of whole packets that lie in a row, and
// have no adaptation field. It leaves their headers as they are.
func (b *Batch) AddPackets(slot Slot, packets []byte) {
	if key := b.keyIn(slot); key != nil {
		b.payloads.AddPackets(key, packets)
	}
}

func (b *Batch) keyIn(slot Slot) (key *payload.Key) {
	if slot < SlotCount {
		key = b.slots[slot].Load()
	}
	if key == nil {
		b.err = ErrEmptySlot
	}
	return key
}

// Flush descrambles the payloads in place and empties the batch. It returns
// [ErrEmptySlot] if it left some as they were, for want of a key.
func (b *Batch) Flush() error {
	b.payloads.Descramble()
	err := b.err
	b.err = nil
	return err
}

// Format prints a placeholder, whatever the verb: a batch holds expanded keys.
func (Batch) Format(f fmt.State, _ rune) { fmt.Fprint(f, "[batch]") }
