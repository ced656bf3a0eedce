package drill

import (
	"context"
	"io"

	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/internal/cipher/payload"
	"github.com/keyladder/keyladder/internal/stream/descramble"
	"github.com/keyladder/keyladder/klad"
)

// A player is a CA client made for one attempt at one broadcast.
type player struct {
	// load puts the key of the ECM's own period (0) or of the next (1) into a slot.
	load     func(ecm []byte, which int, slot klad.Slot) (period uint32, err error)
	newBatch func() ca.Batch
	learn    func(emm []byte) bool // nil if it needs no EMM

	released []klad.Slot // the first of each pair
	unused   klad.Slot
}

func (p *player) descramble(ctx context.Context, dst io.Writer, src io.Reader) error {
	descrambler, err := descramble.New(descramble.Config{Client: p, Threads: 1})
	if err != nil {
		return err
	}
	return descrambler.Run(ctx, src, dst)
}

func (*player) Handles(uint16) bool         { return true }
func (p *player) NewBatch() ca.Batch        { return p.newBatch() }
func (p *player) HandleEMM(emm []byte) bool { return p.learn != nil && p.learn(emm) }
func (p *player) Release(keys ca.Keys)      { p.released = append(p.released, keys.Current) }

func (p *player) OpenECM(ecm []byte) (keys ca.Keys, err error) {
	if len(p.released) == 0 {
		p.released, p.unused = []klad.Slot{p.unused}, p.unused+2
	}
	first := p.released[0]
	keys = ca.Keys{Algorithm: algorithm, Current: first, Next: first + 1, HasNext: true}
	for which, slot := range []klad.Slot{keys.Current, keys.Next} {
		if keys.Period, err = p.load(ecm, which, slot); err != nil {
			return ca.Keys{}, err
		}
	}
	p.released = p.released[1:]
	return keys, nil
}

// wordSlots descramble with whatever control words they are given.
type wordSlots map[klad.Slot]*payload.Key

func (s wordSlots) load(slot klad.Slot, cw []byte) (err error) {
	s[slot], err = payload.NewKey(algorithm, cw)
	return err
}

func (s wordSlots) newBatch() ca.Batch { return &wordBatch{slots: s} }

type wordBatch struct {
	slots wordSlots
	batch payload.Batch
}

func (b *wordBatch) Add(slot klad.Slot, data []byte) { b.batch.Add(b.slots[slot], data) }

func (b *wordBatch) Flush() error {
	b.batch.Descramble()
	return nil
}
